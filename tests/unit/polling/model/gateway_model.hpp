#pragma once

#include <map>
#include <memory>

#include "control/watchers.hpp"
#include "polling/model/link_model.hpp"
#include "polling/model/recorder.hpp"
#include "polling/model/store_model.hpp"
#include "polling/reload.hpp"

namespace io2mqtt::polling::model {

/// What the user's files say.
struct Configuration {
  std::vector<ModuleSpec> entries;  ///< Each has a name and a unit id. The wire and `line` give the rest of its route.
  ProfileEdits edits{};
  int line = 0;
};

/// The real polling, reloading and stored rows of one link, with a model of all that is around them: the store's disk,
/// the broker's presence, the host's clocks, and a supervisor that starts the gateway again after it has ended.
class GatewayModel final : public Host {
 public:
  /// It has an entry for each of the wire's devices, as `spec` says, and starts with the first run_until().
  GatewayModel(World& world, WireModel& wire, const ModuleSpec& spec);

  void run_until(TimePoint time);
  /// False if it has not come true within the time.
  bool run_until(const std::function<bool()>& done, Duration longest = 60s);

  // Its users. What finds no module for the unit is dropped.
  /// Runs until it has its result, which is `outcome_unknown` after a crash.
  Result command(std::string_view payload, uint8_t unit = 1);
  void submit(uint8_t unit, std::vector<RequestedWrite> writes, std::function<void(Result)> done = {});
  /// Between two turns, as a bridge does.
  void forward(const std::string& request, std::function<void(const std::string&)> answered);
  /// In a turn of its own, as the Modbus server does. `meaning` is what a write does, for the history.
  void serve(const std::string& request, std::function<void(const std::string&)> answered,
             const std::vector<RequestedWrite>& meaning = {});

  // What happens to it.
  /// Applies `configuration`.
  void reload();
  /// The same, after a change to the unit's entry that means nothing.
  void reload(uint8_t unit);
  void stop();
  /// At once if it is waiting, and else at its next step. After a `boot` the steady clock begins anew.
  void crash(bool boot = false);
  void set_broker(bool is_up);
  void step_wall_clock(Duration step);

  bool is_running() const { return is_running_; }
  bool is_reloading() const { return reload_.has_value(); }
  /// Null if there is none.
  ModulePtr find(uint8_t unit) const;
  const Module& module(uint8_t unit = 1) const { return *find(unit); }
  ProfileEdits edits_in_force() const { return applied_.edits; }
  bool all_online() const;
  /// As last published, in state or in settings.
  Value value(std::string_view point, uint8_t unit = 1) const;

  Configuration configuration;
  StoreModel store;
  Duration restart_wait = 2s;
  Duration first_try = 10ms;  ///< From the start to the end of the first try to reach the broker.
  std::vector<Event> events;
  std::function<void(const Module&)> published;

  WallTime wall_time() const override;
  uint64_t boot_id() const override { return boot_id_; }
  void changed(const Module& module) override;
  void event(const Module& module, const Event& event) override;
  ModulePtr find_module(const std::string& name) const override;
  RowStore& rows() override { return store; }
  void when_saved(std::function<void(bool on_disk)> done) override;

 private:
  struct ReloadUnderWay {
    Configuration configuration;
    Reload plan;
    TimePoint give_up;
    bool restarts_all = false;  ///< The store could not be read until now.
  };

  void step(TimePoint until);
  void start();
  void end(bool has_crashed);
  void open_link();
  void tell_broker();
  std::map<std::string, ModuleSpec> specs_of(const Configuration& files) const;
  void go_on_with_reload();
  void remove(const ModulePtr& module, Module::Fate fate);
  void join_waiting();
  /// Once the work in hand is done, as through the queue of the link's thread.
  void tell_watcher(const std::string& name, std::function<void(PollScheduler&, const Module&)> news);
  /// Runs the work then, unless the gateway has ended.
  void later(Duration wait, std::function<void()> work);

  World& world_;
  WireModel& wire_;
  Recorder recorder_;
  std::unique_ptr<LinkModel> link_;
  Configuration applied_;
  control::Watchers watchers_{std::span<const ModuleSpec>()};
  std::optional<ReloadUnderWay> reload_;
  std::vector<ModulePtr> modules_;  ///< Of the configuration in force.
  std::vector<ModulePtr> on_link_;
  std::vector<ModulePtr> waiting_;  ///< For the module of their name to leave, or for a new link.
  relay::BrokerState broker_;
  TimePoint start_at_;
  Duration wall_step_{};
  uint64_t boot_id_ = 1;
  bool is_running_ = false;
  bool is_stopping_ = false;
  bool is_broker_up_ = true;
  bool has_tried_broker_ = false;
  bool must_crash_ = false;
  bool must_boot_ = false;
  bool must_reload_ = false;
  bool must_restart_all_ = false;
};

}  // namespace io2mqtt::polling::model
