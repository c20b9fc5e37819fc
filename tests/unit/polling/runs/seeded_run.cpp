#include "polling/runs/seeded_run.hpp"

#include <algorithm>

#include "polling/promises/bounds.hpp"
#include "polling/runs/run_steps.hpp"

namespace io2mqtt::polling::model {
namespace {

constexpr Millis kEventfulTime = 12s;
constexpr int kEvents = 28;
constexpr uint8_t kSpareUnit = 4;

using RelayOptions = std::array<PointOptions, kRelays>;

/// Each run has only some kinds of trouble, so that one does not hide what another would show.
struct Themes {
  int fault_odds = 0;  ///< One in so many requests meets a fault. 0: none does.
  bool has_crashes = false;
  bool has_stops = false;
  bool has_disk_troubles = false;
  bool has_reloads = false;
  bool has_outages = false;
  bool has_other_masters = false;
  /// The gateway can tell what these do only by rows that it has saved, so they come with no other reloads and with a
  /// disk that works.
  enum class Identity : uint8_t { stays, trades_addresses, raw_write, other_counter } identity = Identity::stays;
};

Themes draw_themes(World& world) {
  Themes themes{world.one_of({0, 0, 0, 4, 8, 20, 60, 60}),
                world.one_in(3),
                world.one_in(4),
                world.one_in(3),
                world.one_in(3),
                world.one_in(2),
                world.one_in(2)};
  if (world.one_in(5)) {
    themes.identity = static_cast<Themes::Identity>(1 + world.below(3));
    themes.has_reloads = themes.has_disk_troubles = false;
  }
  return themes;
}

/// A site, and what happens to it.
class SeededRun {
 public:
  explicit SeededRun(World& world)
      : world_(world),
        themes_(draw_themes(world)),
        wire_(world, kWireKinds.at(world.below(kWireKinds.size())), world.one_of({1, 1, 2, 2, 3})),
        units_(static_cast<int>(wire_.devices.size())),
        gateway_(world, wire_, {.timing = {.poll = world.one_of({300ms, 1500ms, 1500ms, 1500ms})}}),
        calm_(world.now() + kEventfulTime) {
    draw_wire();
    draw_relays();
    draw_devices();
    gateway_.restart_wait = world.one_of({100ms, 2000ms});
    gateway_.first_try = world.one_of({10ms, 10ms, 2500ms});
    gateway_.store.slow_sync = world.one_of({700ms, 1500ms, 2500ms});
    if (themes_.has_outages && world.one_in(4)) gateway_.set_broker(false);
  }

  void run() {
    for (int event = 0; event < kEvents; ++event) {
      world_.after(world_.between(0ms, kEventfulTime), [this] { happen(); });
    }
    draw_faults();
    if (themes_.identity != Themes::Identity::stays) {
      world_.after(world_.between(4s, 10s), [this] { change_identity(); });
    }
    gateway_.run_until(calm_);
    settle_and_judge(world_, wire_, gateway_);
  }

 private:
  void draw_wire() {
    wire_.timeout = world_.one_of({400ms, 400ms, 400ms, 400ms, 1000ms, 3000ms});
    if (!wire_.kind.serial && world_.one_in(wire_.kind.dials_in ? 2 : 8)) {
      // Without transaction ids, a read in doubt may need more replies in a row than a connection of three has.
      wire_.replies_per_connection = wire_.kind.numbered ? world_.one_of({1U, 3U, 4U, 5U}) : 1;
    }
    world_.note("{}, {} modules, timeout {} ms, replies per connection {}", wire_.kind.name, units_,
                wire_.timeout.count(), wire_.replies_per_connection);
    if (!themes_.has_reloads) return;
    wire_.add_device(kSpareUnit, 0);
    for (int unit = 1; unit <= kSpareUnit && !wire_.kind.dials_in; ++unit)
      wire_.add_device(static_cast<uint8_t>(unit), 1);
  }

  void draw_devices() {
    for (DeviceModel& device : wire_.devices) {
      device.clears_on_read = themes_.identity == Themes::Identity::stays && world_.one_in(5);
      device.only_writes_multiple = world_.one_in(8);
      device.has_timers = !world_.one_in(3);
      // On an inverted relay, that timer would switch it on again after every OFF.
      device.relays[0].pulse_ms = !world_.history.inverted[0] && world_.one_in(4) ? 900 : 0;
      if (world_.one_in(2)) device.count(1000);
      DeviceHistory& history = world_.history.devices.at(device.index);
      history.clears_on_read = device.clears_on_read;
      history.first_pulse_ms[0] = device.relays[0].pulse_ms;
    }
  }

  /// A run is about a few neighbouring relays, so that what happens to them meets.
  void draw_relays() {
    const size_t pair = 2 * static_cast<size_t>(world_.below(4));
    relays_ = {pair, pair + 1, world_.one_in(2) ? kWriteOnlyRelay : (pair + 2 + world_.below(6)) % kWriteOnlyRelay};
    for (const size_t relay : relays_) world_.history.inverted.at(relay) = world_.one_in(6);
    for (int unit = 1; unit <= units_; ++unit) options_.push_back(draw_guards());
    write_points();
  }

  RelayOptions draw_guards() {
    RelayOptions options;
    const bool is_guarded = !world_.one_in(5);
    const bool is_interlocked = is_guarded && world_.one_in(2);
    const Millis pause = world_.one_of({0ms, 200ms, 200ms, 3000ms});
    for (const size_t relay : relays_) {
      options.at(relay).invert = world_.history.inverted.at(relay);
      RelayGuards& guards = options.at(relay).guards;
      if (!is_guarded) continue;
      guards.gateway_pulse = !world_.one_in(4);
      guards.off_at_stop = world_.one_in(4);
      if (world_.one_in(2)) guards.max_on = world_.one_of({1000ms, 3000ms});
      // As `check` demands, an interlock has at most one failsafe ON, and none before a failsafe OFF.
      if (world_.one_in(2)) guards.failsafe = {relay != relays_[0] && world_.one_in(2), 2s};
      if (is_interlocked && relay != relays_[2]) guards.interlock = "motor";
      if (is_interlocked && relay == relays_[0]) guards.interlock_pause = pause;
    }
    return options;
  }

  void write_points() {
    Configuration& files = gateway_.configuration;
    for (ModuleSpec& entry : files.entries) {
      entry.points.clear();
      for (const size_t relay : relays_) {
        entry.points[relay_name(relay, files.edits)] = options_.at(place_of(entry)).at(relay);
      }
    }
  }

  /// Only the first module moves, and only to the spare unit.
  static size_t place_of(const ModuleSpec& entry) { return entry.unit_id == kSpareUnit ? 0 : *entry.unit_id - 1U; }

  void draw_faults() {
    if (themes_.fault_odds == 0) return;
    // In some runs one kind of fault is all there is, so that it comes many times in a row. In others only writes fail.
    const int only = world_.one_in(3) ? world_.below(kFaultCount) : 0;
    const bool spares_reads = world_.one_in(3);
    const int odds = spares_reads ? 3 : themes_.fault_odds;
    const int failing_block = world_.one_in(8) ? kValueRegisters.at(world_.below(3)) : 0;
    const Fault block_fault = world_.one_in(2) ? Fault::failure : Fault::lost_request;
    wire_.fault_for = [=, this](std::string_view request) {
      if (world_.now() >= calm_) return Fault::none;
      if (failing_block != 0 && request.at(1) == 3 && request.at(3) == failing_block) return block_fault;
      if ((spares_reads && !write_in(request)) || !world_.one_in(odds)) return Fault::none;
      if (only == 0 && spares_reads && world_.one_in(3)) return Fault::held_write;
      return static_cast<Fault>(only != 0 ? only : world_.below(kFaultCount));
    };
  }

  void happen() {
    const auto& entries = gateway_.configuration.entries;
    const uint8_t unit = entries.empty() ? 1 : *entries.at(world_.below(static_cast<int>(entries.size()))).unit_id;
    DeviceModel& device = wire_.device(unit);
    const int what = world_.below(28);
    if (what < 10) return command(unit);
    if (what < 13) return device.count(static_cast<uint16_t>(1 + world_.below(5)));
    if (what < 14) return void(device.versions.at(world_.below(3)) = static_cast<uint8_t>(world_.below(4)));
    if (what < 16 && themes_.has_outages) return change_broker();
    if (what < 16) return;
    if (what < 20) return themes_.has_other_masters ? act_as_other_master(device) : void();
    if (what < 22) return themes_.has_reloads ? reload(unit) : void();
    if (what < 24) return themes_.has_disk_troubles ? trouble_disk() : void();
    if (what == 24 && themes_.has_crashes) gateway_.crash(world_.one_in(3));
    if (what == 25 && themes_.has_stops) stop();
    if (what == 26 && themes_.has_crashes && world_.one_in(3)) gateway_.step_wall_clock(world_.one_of({1h, -1h}));
    if (what == 27 && themes_.fault_odds > 0 && world_.one_in(4)) disconnect(device);
  }

  size_t any_relay() { return relays_.at(world_.below(3)); }

  RequestedWrite draw_write(size_t relay, uint8_t unit) {
    const std::string name = relay_name(relay, gateway_.edits_in_force());
    const auto& points = gateway_.module(unit).spec.points;
    const bool is_timed = has_pulse_time(relay) && !world_.history.inverted.at(relay);
    const int what = world_.below(10);
    if (what == 0 && relay != kWriteOnlyRelay) return {name, "toggle"};
    if (what >= 1 && what < 4 && (is_timed || points.at(name).guards.gateway_pulse)) {
      return {name, int64_t{world_.one_of({30, 500, 500, 2000})}, true};
    }
    if (what == 4 && is_timed && relay < kCoilRelays) return {name + "_pulse_ms", int64_t{world_.one_of({0, 700})}};
    if (what == 5 && relay < kCoilRelays) return {name + "_power_on", world_.one_in(2)};
    return {name, !world_.one_in(3)};
  }

  /// Some are followed by another at once, as when a shutter gets up, down and stop.
  void command(uint8_t unit) {
    if (!gateway_.find(unit)) return;
    const auto first = static_cast<size_t>(world_.below(3));
    std::vector<RequestedWrite> writes{draw_write(relays_.at(first), unit)};
    if (world_.one_in(3)) writes.push_back(draw_write(relays_.at((first + 1 + world_.below(2)) % 3), unit));
    gateway_.submit(unit, std::move(writes));
    if (!world_.one_in(4)) return;
    world_.after(world_.between(0ms, 400ms), [this, unit] {
      if (world_.now() < calm_) command(unit);
    });
  }

  void change_broker() {
    const bool is_up = world_.one_in(3);
    gateway_.set_broker(is_up);
    // A session may be shorter than a turn.
    if (is_up && world_.one_in(3)) world_.after(1ms, [this] { gateway_.set_broker(false); });
  }

  void act_as_other_master(DeviceModel& device) {
    const size_t relay = any_relay();
    const bool closed = world_.one_in(2);
    const int what = world_.below(4);
    if (what == 0 && !has_traded_) return read_as_client(world_, wire_, gateway_, device.unit);
    if (what == 1 && (relay < kCoilRelays || relay == kWriteOnlyRelay) && !device.only_writes_multiple) {
      const auto coil = static_cast<char>(relay < kCoilRelays ? relay : kWriteOnlyCoil);
      const bool on = closed != world_.history.inverted.at(relay);
      return gateway_.serve({static_cast<char>(device.unit), 5, 0, coil, static_cast<char>(closed ? 0xFF : 0), 0},
                            [](const std::string&) {}, {{relay_name(relay, gateway_.edits_in_force()), on}});
    }
    // The gateway has no way to see what someone else does to a relay that cannot be read.
    if (device.has_power() && relay != kWriteOnlyRelay) device.switch_relay(relay, closed);
  }

  void reload(uint8_t unit) {
    edit_configuration(unit);
    world_.one_in(2) ? gateway_.reload(unit) : gateway_.reload();
  }

  void edit_configuration(uint8_t unit) {
    Configuration& files = gateway_.configuration;
    const auto entry = std::ranges::find(files.entries, unit, &ModuleSpec::unit_id);
    const int what = world_.below(8);
    if (entry == files.entries.end() && removed_.empty()) return;
    if (entry == files.entries.end() || (what == 7 && !removed_.empty())) {
      files.entries.push_back(removed_.back());
      removed_.pop_back();
    } else if (what < 2) {
      options_.at(place_of(*entry)) = draw_guards();
    } else if (what == 2) {
      entry->name += "x";
    } else if (what == 3 && place_of(*entry) == 0) {
      entry->unit_id = unit == kSpareUnit ? 1 : kSpareUnit;
    } else if (what == 4 && !wire_.kind.dials_in) {
      files.line = 1 - files.line;
    } else if (what == 5) {
      files.edits.renames_relays = !files.edits.renames_relays;
    } else if (what == 6) {
      removed_.push_back(*entry);
      files.entries.erase(entry);
    }
    write_points();
  }

  /// The user may edit the configuration before the next start.
  void stop() {
    gateway_.stop();
    if (themes_.has_reloads && world_.one_in(2)) edit_configuration(1);
  }

  void trouble_disk() {
    gateway_.store.suffer(static_cast<StoreModel::Trouble>(world_.below(3)), world_.between(1500ms, 6s));
  }

  void disconnect(DeviceModel& device) {
    const Millis length = world_.between(500ms, 6s);
    if (wire_.kind.serial || wire_.refuses_connections) return device.cut_power(length);
    world_.note("the network is down for {} s", to_seconds(length));
    world_.hinder(Hindrance::Kind::no_connection, world_.now() + length);
    wire_.refuses_connections = true;
    wire_.hang_up();
    world_.after(length, [this] { wire_.refuses_connections = false; });
  }

  /// Only once the gateway has saved which device each module is, and what its counter read.
  void change_identity() {
    const auto has_saved = [this](const Instance& instance) {
      return instance.span.to != kNever || std::ranges::any_of(instance.publications, [this](const Publication& one) {
               return one.is_online && one.total && one.time + kSavedWithin < world_.now();
             });
    };
    if (!gateway_.all_online() || !std::ranges::all_of(world_.history.instances, has_saved)) return;
    if (themes_.identity == Themes::Identity::trades_addresses) return trade_addresses();
    if (themes_.identity == Themes::Identity::other_counter) {
      gateway_.configuration.edits.has_other_counter = true;
      return gateway_.reload();
    }
    wire_.refuses_raw_counts = world_.one_in(2);
    gateway_.submit(1, {{"count_raw", int64_t{wire_.device(1).counter + 1 + world_.below(6)}}});
  }

  /// Only where that ends a connection, since nothing else could tell the gateway at once.
  void trade_addresses() {
    if (units_ < 2 || wire_.kind.framing != Framing::tcp || wire_.replies_per_connection > 0) return;
    const auto trade = [this] {
      world_.note("devices 1 and 2 trade their addresses");
      std::swap(wire_.devices[0].unit, wire_.devices[1].unit);
      wire_.cut();
    };
    const Millis length = world_.between(2s, 5s);
    has_traded_ = true;
    trade();
    world_.hinder(Hindrance::Kind::no_connection, world_.now() + length);
    world_.after(length, trade);
  }

  World& world_;
  Themes themes_;
  WireModel wire_;
  int units_;
  GatewayModel gateway_;
  TimePoint calm_;
  std::array<size_t, 3> relays_{};
  std::vector<RelayOptions> options_;  ///< For each module.
  std::vector<ModuleSpec> removed_;
  bool has_traded_ = false;
};

}  // namespace

void run_seeded(World& world) { SeededRun(world).run(); }

}  // namespace io2mqtt::polling::model
