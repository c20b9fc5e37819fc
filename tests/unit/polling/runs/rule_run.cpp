#include "polling/runs/rule_run.hpp"

#include <algorithm>

#include "polling/model/gateway_model.hpp"
#include "polling/promises/bounds.hpp"
#include "polling/promises/rule_promises.hpp"

namespace io2mqtt::polling::model {
namespace {

constexpr Millis kEventfulTimeWithRules = 16s;
/// A press and the pause after it each last this long, so that a poll sees both when nothing is wrong.
constexpr Millis kPress = 1200ms;

class RuleRun {
 public:
  explicit RuleRun(World& world)
      : world_(world),
        wire_(world, kWireKinds.at(world.below(kWireKinds.size())), world.one_of({1, 2})),
        gateway_(world, wire_, {.timing = {.poll = 500ms}}),
        source_(wire_.devices.back()),
        calm_(world.now() + kEventfulTimeWithRules) {
    world.note("{}, {} modules", wire_.kind.name, wire_.devices.size());
    for (DeviceModel& device : wire_.devices) device.name = "HOUSE";
    source_.set_level(50);
    gateway_.restart_wait = world.one_of({100ms, 2000ms});
    gateway_.set_broker(world.one_in(2));
    draw_rules();
    const auto knows_position = [this](ModuleMemory& rows) {
      rows.rules[kCover].position = setup_.motor.first_position;
    };
    gateway_.store.update("m1", knows_position, Urgency::soon);
    gateway_.store.close(true);
  }

  void run() {
    for (int event = 0; event < 24; ++event) at_any_time([this] { use(); });
    draw_troubles();
    gateway_.run_until(calm_ + kPress);
    settle();
    world_.history.end = world_.now();
    judge_rules(world_.history, setup_);
  }

 private:
  void draw_rules() {
    const size_t cover = world_.one_of({size_t{0}, size_t{2}});
    setup_ = {.light = 2 - cover, .toggles = world_.one_in(2), .pump = 3 - cover, .motor = {cover, 10s, 9s}};
    if (!setup_.toggles) setup_.light_for = world_.one_of({0ms, 3000ms});
    setup_.min_on = world_.one_of({0ms, 2000ms});
    setup_.min_off = world_.one_of({0ms, 2000ms});
    world_.note("light do{} (toggles {}, for {} ms), pump do{} (min_on {} ms, min_off {} ms)", setup_.light + 1,
                setup_.toggles, setup_.light_for.count(), setup_.pump + 1, setup_.min_on.count(),
                setup_.min_off.count());

    const auto source = [this](const char* point) { return PointName{source_.unit == 1 ? "" : "m2", point}; };
    ModuleSpec& entry = gateway_.configuration.entries.front();
    auto& triggers = entry.points[relay_name(setup_.light)].triggers;
    triggers = {{source("di1"), Trigger::When::rise, setup_.toggles ? Action::toggle : Action::on, setup_.light_for}};
    if (!setup_.toggles) triggers.push_back({source("di2"), Trigger::When::rise, Action::off});
    PointOptions& pump = entry.points[relay_name(setup_.pump)];
    pump.guards.off_at_stop = true;
    pump.control = {source("level"), ControlSpec::Limits{{RuleSetup::kOnBelow, false}, {RuleSetup::kOffAbove, true}},
                    setup_.min_on, setup_.min_off, source("di3")};
    entry.covers[kCover] = {.open = relay_name(cover),
                            .close = relay_name(cover + 1),
                            .open_time = setup_.motor.open_time,
                            .close_time = setup_.motor.close_time,
                            .triggers = {{source("di4"), Trigger::When::rise, Action::toggle}}};
  }

  void at_any_time(std::function<void()> event) {
    world_.after(world_.between(0ms, kEventfulTimeWithRules), std::move(event));
  }

  /// Each run has only some kinds, so that one does not hide what another would show.
  void draw_troubles() {
    const auto sometimes = [this](const std::function<void()>& trouble) {
      for (int count = world_.one_of({0, 0, 0, 0, 1, 2}); count > 0; --count) at_any_time(trouble);
    };
    const auto any_unit = [this] { return static_cast<uint8_t>(1 + world_.below(source_.unit)); };
    sometimes([this] { gateway_.crash(world_.one_in(3)); });
    sometimes([this] { gateway_.stop(); });
    sometimes([=, this] { gateway_.reload(any_unit()); });
    sometimes([=, this] { wire_.device(any_unit()).cut_power(world_.between(500ms, 4s)); });
    sometimes([this] {
      gateway_.store.suffer(static_cast<StoreModel::Trouble>(world_.below(3)), world_.between(1500ms, 6s));
    });
    const int odds = world_.one_of({0, 0, 0, 8, 20, 60});
    if (odds == 0) return;
    const int only = world_.one_in(3) ? world_.below(kFaultCount) : 0;
    const bool spares_reads = world_.one_in(2);
    wire_.fault_for = [=, this](std::string_view request) {
      const bool fails = spares_reads ? write_in(request) && world_.one_in(3) : world_.one_in(odds);
      if (!fails || world_.now() >= calm_) return Fault::none;
      return static_cast<Fault>(only != 0 ? only : world_.below(kFaultCount));
    };
  }

  void use() {
    const int what = world_.below(12);
    if (what < 5) return press(world_.one_of({size_t{0}, size_t{0}, size_t{0}, size_t{1}, size_t{3}}));
    if (what < 8) return source_.set_level(world_.one_of<uint16_t>({10, 10, 10, 50, 90, 90, kNoLevel}));
    if (what < 9) return source_.set_input(2, world_.one_in(3));
    if (what < 10) return gateway_.submit(1, {{kCover, world_.one_of({"OPEN", "CLOSE", "STOP", "STOP", "TOGGLE"})}});
    gateway_.submit(1, {{std::string(kCover).append(kPositionSuffix), int64_t{20 + world_.below(60)}}});
  }

  void press(size_t input) {
    if (world_.now() < free_at_.at(input)) return;
    free_at_.at(input) = world_.now() + 2 * kPress;
    source_.set_input(input, true);
    world_.after(kPress, [this, input] { source_.set_input(input, false); });
  }

  /// Until the control must have acted: after the faults and the last doubt, its longest wait and its least times.
  void settle() {
    const History& history = world_.history;
    const auto is_steady = [&] { return gateway_.all_online() && !gateway_.store.is_unread(); };
    if (!gateway_.run_until(is_steady)) throw BrokenPromise("every module comes back");
    const Bounds bounds(history);
    const bool was_healthy = std::ranges::all_of(
        history.hindrances, [](const Hindrance& one) { return one.kind == Hindrance::Kind::start; });
    gateway_.run_until(bounds.seen_by(world_.now()) + setup_.min_on + setup_.min_off + setup_.light_for +
                       (was_healthy ? 0s : bounds.doubt() + 10s));
    const auto& relays = wire_.device(1).relays;
    const size_t motor = setup_.motor.opening_relay;
    if (!relays.at(motor).on && !relays.at(motor + 1).on) return;
    gateway_.run_until(world_.now() + setup_.motor.open_time);
  }

  World& world_;
  WireModel wire_;
  GatewayModel gateway_;
  DeviceModel& source_;
  TimePoint calm_;
  RuleSetup setup_;
  std::array<TimePoint, kInputs> free_at_{};
};

}  // namespace

void run_seeded_with_rules(World& world) { RuleRun(world).run(); }

}  // namespace io2mqtt::polling::model
