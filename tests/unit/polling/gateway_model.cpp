#include "polling/gateway_model.hpp"

#include <algorithm>
#include <stdexcept>
#include <unordered_map>

#include "util/log.hpp"

namespace io2mqtt::polling::model {
namespace {

/// libmodbus, asked once for each frame that ever occurs, since its system calls would take most of the time.
class RememberingCodec final : public modbus::ModbusCodec {
 public:
  std::string build_read(Block block) override {
    std::string& request = requests_[block];
    if (request.empty()) request = real_.build_read(block);
    return request;
  }

  std::string build_write(const modbus::WriteRequest& write) override { return real_.build_write(write); }

  bool decode_read(Block block, std::string_view reply, std::span<uint16_t> words) override {
    const auto [known, is_new] = replies_.try_emplace(build_read(block).append(reply));
    if (is_new && real_.decode_read(block, reply, words)) known->second.assign(words.begin(), words.end());
    std::ranges::copy(known->second, words.begin());
    return !known->second.empty();
  }

  bool is_echo(const modbus::WriteRequest& write, std::string_view reply) override {
    return real_.is_echo(write, reply);
  }

 private:
  modbus::ModbusCodec& real_ = modbus::libmodbus_codec();
  std::map<Block, std::string> requests_;
  std::unordered_map<std::string, std::vector<uint16_t>> replies_;
};

}  // namespace

GatewayModel::GatewayModel(World& world, WireModel& wire, ModuleSpec module_spec)
    : spec(std::move(module_spec)), world_(world), wire_(wire) {
  log::set_level(log::Level::none);
}

Member GatewayModel::new_member(uint8_t unit) {
  ModuleSpec own = spec;
  own.name = std::to_string(unit);
  own.unit_id = unit;
  own.route = wire_.kind.serial ? Route(OnBus{"bus"}) : Route(Dialled{"host", 502, wire_.kind.framing});
  own.bus_framing = wire_.kind.framing;
  own.check_transaction_id = wire_.kind.numbered;
  own.timing.timeout = wire_.timeout;
  modules_.at(unit - 1U) = std::make_shared<Module>(std::move(own));
  return {modules_.at(unit - 1U), layouts()};
}

void GatewayModel::start() {
  static RememberingCodec codec;
  world_.note("the gateway starts");
  memory_ = disk_;
  must_crash_ = false;
  if (broker_away_since_) broker_away_since_ = world_.now();
  client_ = std::make_unique<modbus::Client>(wire_, codec, static_cast<uint16_t>(world_.below(65536)));
  scheduler_ = std::make_unique<PollScheduler>(
      *client_, *this, wire_.kind.serial ? LinkKind::serial : LinkKind::dialled, world_.below(8), world_.below(1000));
  modules_.resize(wire_.devices.size());
  reloading_.assign(modules_.size(), false);
  for (const DeviceModel& device : wire_.devices) scheduler_->add(new_member(device.unit));
}

void GatewayModel::crash_if_due() {
  if (must_crash_) throw Crash();
}

void GatewayModel::step(TimePoint until) {
  if (!scheduler_ && world_.now() < start_at_) return void(world_.step(std::min(start_at_, until)));
  if (!scheduler_) return start();
  try {
    crash_if_due();
    const TimePoint due = scheduler_->due();
    if (due > world_.now() && forwards_.empty()) return void(world_.step(std::min(due, until)));
    in_turn_ = true;
    const bool urgent = scheduler_->take_turn();
    in_turn_ = false;
    if (turn_ended) turn_ended(false);
    if (urgent || forwards_.empty()) return;
    const auto [request, answered] = std::move(forwards_.front());
    forwards_.pop_front();
    answered(client_->forward(*scheduler_->target_of(request.front()), request, [] { return true; }));
  } catch (const Crash&) {
    world_.note("the gateway crashes");
    ++crashes;
    in_turn_ = false;
    scheduler_.reset();
    wire_.reset();
    forwards_.clear();
    save_at_ = TimePoint::max();
    start_at_ = world_.now() + restart_wait;
    if (turn_ended) turn_ended(true);
  }
}

void GatewayModel::run_until(TimePoint time) {
  run_until([] { return false; }, time - world_.now());
}

bool GatewayModel::run_until(const std::function<bool()>& done, Duration longest) {
  const TimePoint end = world_.now() + longest;
  TimePoint last = world_.now();
  for (int idle_steps = 0; !done(); ++idle_steps) {
    if (world_.now() >= end) return false;
    if (std::exchange(last, world_.now()) != world_.now()) idle_steps = 0;
    if (idle_steps > 1000) throw std::runtime_error("the gateway takes turn after turn while no time passes");
    step(end);
  }
  return true;
}

void GatewayModel::submit(uint8_t unit, std::vector<RequestedWrite> writes, std::function<void(Result)> done) {
  scheduler_->submit({modules_.at(unit - 1U), std::move(writes), world_.now() + 5s, std::move(done)});
}

Result GatewayModel::command(std::string_view payload, uint8_t unit) {
  std::optional<Result> result;
  submit(unit, parse_command(payload, std::nullopt).value().writes, [&](Result given) { result = std::move(given); });
  run_until([&] { return result || !scheduler_; });
  return result.value_or(Result{Outcome::outcome_unknown, "crashed"});
}

void GatewayModel::reload(uint8_t unit) {
  if (!scheduler_ || reloading_.at(unit - 1U)) return;
  world_.note("unit {} is reloaded", unit);
  reloading_.at(unit - 1U) = true;
  modules_.at(unit - 1U)->fate = Module::Fate::replaced;
  scheduler_->remove(modules_.at(unit - 1U), [this, unit] {
    reloading_.at(unit - 1U) = false;
    scheduler_->add(new_member(unit));
  });
}

void GatewayModel::forward(const std::string& request, std::function<void(const std::string&)> answered) {
  if (scheduler_) forwards_.emplace_back(request, std::move(answered));
}

void GatewayModel::serve(const std::string& request, std::function<void(const std::string&)> answered) {
  if (!scheduler_) return;
  scheduler_->forward(
      {.module = modules_.at(static_cast<uint8_t>(request.front()) - 1U),
       .body = request,
       .deadline = world_.now() + 5s,
       .done = [answered = std::move(answered)](const ForwardedReply& reply) { answered(reply.body); }});
}

void GatewayModel::set_broker(bool connected) {
  world_.note("the broker is {}", connected ? "back" : "away");
  broker_away_since_ = connected ? std::nullopt : std::optional(broker_away_since_.value_or(world_.now()));
}

bool GatewayModel::all_online() const { return scheduler_ && std::ranges::all_of(modules_, &Module::is_online); }

Value GatewayModel::value(std::string_view point, uint8_t unit) const {
  const ModuleSnapshot snapshot = module(unit).snapshot();
  for (const auto& reading : {snapshot.state, snapshot.settings}) {
    if (!reading) continue;
    for (const auto& [index, held] : reading->values) {
      if (reading->layout->points[index].name == point) return held;
    }
  }
  return {};
}

WallTime GatewayModel::wall_time() const {
  return WallTime(
      std::chrono::duration_cast<WallTime::duration>(500000h + world_.now().time_since_epoch() + wall_step));
}

void GatewayModel::changed(const Module& module) {
  if (published) published(module);
}

void GatewayModel::remember(const Module& module, const ModuleMemory& memory, Urgency urgency) {
  // The store keeps the counters that it is not given.
  ModuleMemory& kept = memory_[module.spec.name];
  auto counters = std::move(kept.counters);
  kept = memory;
  kept.counters.merge(counters);
  const TimePoint due = world_.now() + (urgency == Urgency::batched ? 10s : 1s);
  if (due >= save_at_) return;
  save_at_ = due;
  world_.at(due, [this] {
    if (world_.now() < save_at_ || !disk_works) return;
    disk_ = memory_;
    save_at_ = TimePoint::max();
  });
}

bool GatewayModel::save_now() {
  crash_if_due();
  world_.run_until(world_.now() + world_.between(1ms, 40ms));
  crash_if_due();
  if (!disk_works) return false;
  world_.note("saved");
  disk_ = memory_;
  save_at_ = TimePoint::max();
  return true;
}

}  // namespace io2mqtt::polling::model
