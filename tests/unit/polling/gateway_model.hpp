#pragma once

#include <map>
#include <memory>

#include "polling/poll_scheduler.hpp"
#include "polling/wire_model.hpp"

namespace io2mqtt::polling::model {

/// The real polling of one link, with a model of all that is around it: the store and its disk, the broker's presence,
/// reloads, and a supervisor that starts it again after a crash.
class GatewayModel final : public Host {
 public:
  /// It has a module for each of the wire's units, as `spec` says, and starts with the first run_until().
  GatewayModel(World& world, WireModel& wire, ModuleSpec spec);

  void run_until(TimePoint time);
  /// False if it has not come true within the time.
  bool run_until(const std::function<bool()>& done, Duration longest = 60s);
  /// Runs until it has its result, which is `outcome_unknown` after a crash.
  Result command(std::string_view payload, uint8_t unit = 1);
  void submit(uint8_t unit, std::vector<RequestedWrite> writes, std::function<void(Result)> done);
  void reload(uint8_t unit);
  /// At its next step.
  void crash() { must_crash_ = true; }
  /// Between two turns, as a bridge does.
  void forward(const std::string& request, std::function<void(const std::string&)> answered);
  /// In a turn of its own, as the Modbus server does.
  void serve(const std::string& request, std::function<void(const std::string&)> answered);
  void set_broker(bool connected);

  bool is_running() const { return scheduler_ != nullptr; }
  bool is_between_turns() const { return !in_turn_; }
  const Module& module(uint8_t unit = 1) const { return *modules_.at(unit - 1U); }
  bool all_online() const;
  /// As last published, in state or in settings.
  Value value(std::string_view point, uint8_t unit = 1) const;

  ModuleSpec spec;
  Duration restart_wait = 2s;
  Duration wall_step{};
  bool disk_works = true;
  unsigned crashes = 0;
  std::vector<Event> events;
  std::function<void(const Module&)> published;
  /// Told when a turn is over, or the gateway has crashed in one.
  std::function<void(bool crashed)> turn_ended;

  WallTime wall_time() const override;
  uint64_t boot_id() const override { return 1; }
  std::optional<TimePoint> broker_away_since() const override { return broker_away_since_; }
  void changed(const Module& module) override;
  void event(const Module& /*module*/, const Event& event) override { events.push_back(event); }
  ModuleMemory recall(const Module& module) override { return memory_[module.spec.name]; }
  void remember(const Module& module, const ModuleMemory& memory, Urgency urgency) override;
  bool save_now() override;

 private:
  void start();
  Member new_member(uint8_t unit);
  void step(TimePoint until);
  void crash_if_due();

  World& world_;
  WireModel& wire_;
  std::unique_ptr<modbus::Client> client_;
  std::unique_ptr<PollScheduler> scheduler_;
  std::vector<ModulePtr> modules_;
  std::vector<bool> reloading_;
  std::deque<std::pair<std::string, std::function<void(const std::string&)>>> forwards_;
  std::map<std::string, ModuleMemory> memory_;
  std::map<std::string, ModuleMemory> disk_;
  TimePoint save_at_ = TimePoint::max();
  TimePoint start_at_;
  std::optional<TimePoint> broker_away_since_;
  bool in_turn_ = false;
  bool must_crash_ = false;
};

}  // namespace io2mqtt::polling::model
