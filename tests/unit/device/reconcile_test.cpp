#include "device/stored/reconcile.hpp"

#include <doctest/doctest.h>

#include <algorithm>
#include <random>
#include <string>
#include <vector>

namespace io2mqtt {
namespace {

Point relay_at(std::string name, uint16_t address) {
  return {.name = std::move(name),
          .kind = Kind::relay,
          .table = Table::coil,
          .address = address,
          .type = Type::boolean,
          .writable = true,
          .write_only = true};
}

/// One of several relays that take their orders in the same register.
Point relay_with_code(std::string name, uint16_t code) {
  Point relay = relay_at(std::move(name), 0);
  relay.table = Table::holding;
  relay.written_as = OnOff{code, static_cast<uint16_t>(code + 0x100)};
  return relay;
}

PendingOff off_for(OffReason reason, Millis length = 5s) { return {reason, false, length, {TimePoint(1h), {}}}; }

std::vector<OffReason> reasons_of(const RelayRow& row) {
  std::vector<OffReason> reasons;
  reasons.reserve(row.offs.size());
  for (const PendingOff& off : row.offs) reasons.push_back(off.reason);
  return reasons;
}

bool warns_of(const std::vector<RowChange>& changes, const std::string& relay) {
  return std::ranges::any_of(changes, [&](const RowChange& one) { return one.may_stay_on && one.point == relay; });
}

/// A module with a total, and a relay that is on for a limited time.
struct StoredModule {
  StoredModule() {
    spec.points["pump"].guards = {.max_on = 5s, .failsafe = Failsafe{}};
    rows.counters["count"] = {.total = 900, .base = 7};
    rows.relays["pump"] = {.offs = {off_for(OffReason::max_on)}, .doubt_until = TimePoint(2h), .boot_id = 9};
    answer();
  }

  std::vector<RowChange> answer() {
    const Layout layout = make_layout(profile, spec);
    const Answering module{spec, layout, serial_number};
    return reconcile(rows, &module);
  }

  void rename_pump(const std::string& name) {
    profile.points[0].name = name;
    spec.points = {{name, spec.points.at("pump")}};
  }

  void give_serial_number() { rows.device.serial_number = serial_number = 7; }

  Profile profile{.model = "board",
                  .points = {relay_at("pump", 0), relay_at("gate", 1), {.name = "count", .kind = Kind::counter}}};
  ModuleSpec spec{.name = "yard", .route = OnBus{"rs485"}, .bus_device = "/dev/a"};
  uint32_t serial_number = 0;
  ModuleMemory rows;
};

TEST_CASE_FIXTURE(StoredModule, "rows of an earlier release go by name, and learn their device and place") {
  CHECK(rows.device == DeviceId{"serial /dev/a 1", "board", 0});
  CHECK(rows.relays.at("pump").place == "coil:0:0");
  CHECK(rows.counters.at("count") == CounterMemory{.total = 900, .base = 7, .place = counter_place(profile.points[2])});

  rows.device.address = "bus rs485 1";
  CHECK(answer().empty());
  CHECK(rows.device.address == "serial /dev/a 1");
  CHECK(!is_address_of("bus rs485 2", spec));
  CHECK(!is_address_of("", spec));
  CHECK(is_address_of("host a.example 502 1", {.route = Dialled{"a.example"}}));
  CHECK(is_address_of("caller 7  0aff 3", {.route = DialIn{7, std::nullopt, "\n\xff"}, .unit_id = 3}));

  rows.counters["count"] = {.total = 900, .base = 70000};
  answer();
  CHECK(!rows.counters.at("count").base);
}

TEST_CASE_FIXTURE(StoredModule, "all of a relay's row follows it to a new name") {
  rows.relays["pump"].offs.push_back(off_for(OffReason::failsafe));
  rows.relays["pump"].failsafe_done = TimePoint(1s);
  const RelayRow row = rows.relays.at("pump");
  std::string name = "valve";
  SUBCASE("that is free") {}
  SUBCASE("that it trades with another relay") {
    name = "gate";
    profile.points[1].name = "pump";
  }
  rename_pump(name);
  const auto changes = answer();
  CHECK(rows.relays == decltype(rows.relays){{name, row}});
  REQUIRE(changes.size() == 1);
  CHECK(changes[0].what == RowChange::What::carried_over);
}

TEST_CASE_FIXTURE(StoredModule, "an OFF does not go to another relay that has taken the name") {
  profile.points[0].address = 5;
  CHECK(warns_of(answer(), "pump"));
  CHECK(rows.relays.empty());
}

TEST_CASE_FIXTURE(StoredModule, "relays that share a register are told apart by their codes") {
  profile.points = {relay_with_code("a", 1), relay_with_code("b", 2)};
  rows.relays = {{"b", {.place = "register:0:0", .offs = {off_for(OffReason::gateway_pulse)}}}};
  CHECK(answer().empty());
  profile.points[1].name = "c";
  answer();
  CHECK(rows.relays.contains("c"));
  profile.points[1].written_as->off = 0x202;
  CHECK(answer().empty());
  profile.points.pop_back();
  CHECK(warns_of(answer(), "c"));
  CHECK(rows.relays.empty());
}

TEST_CASE_FIXTURE(StoredModule, "an OFF goes with its guard, and a pulse is always finished") {
  using enum OffReason;
  RelayRow& row = rows.relays.at("pump");
  for (const OffReason reason : {module_pulse, gateway_pulse, failsafe, late_on}) row.offs.push_back(off_for(reason));
  row.failsafe_done = TimePoint(1s);
  spec.points["pump"].guards.max_on = 2s;
  answer();
  CHECK(rows.relays.at("pump").offs.size() == 5);
  CHECK(rows.relays.at("pump").offs.front() == off_for(max_on, 2s));

  spec.points.clear();
  CHECK(warns_of(answer(), "pump"));
  CHECK(reasons_of(rows.relays.at("pump")) == std::vector{module_pulse, gateway_pulse, late_on});
  CHECK(!rows.relays.at("pump").failsafe_done);
}

TEST_CASE_FIXTURE(StoredModule, "a row that was made under a new name before the module answered joins the old one") {
  rows.relays["pump"].failsafe_done = TimePoint(1s);
  rename_pump("valve");
  rows.relays["valve"] = {.offs = {off_for(OffReason::failsafe)}, .failsafe_done = TimePoint(2s), .boot_id = 9};
  RelayRow joined{
      "coil:0:0", {off_for(OffReason::failsafe), off_for(OffReason::max_on)}, TimePoint(2h), {}, TimePoint(2s), 9};
  SUBCASE("of the same boot") {}
  SUBCASE("of an earlier boot") {
    rows.relays["pump"].boot_id = 8;
    joined.boot_id = 0;
    joined.doubt_until.reset();
  }
  answer();
  CHECK(rows.relays == decltype(rows.relays){{"valve", joined}});
}

TEST_CASE_FIXTURE(StoredModule, "another device gets the totals, but no OFF and no raw count") {
  SUBCASE("on another serial port") { spec.bus_device = "/dev/b"; }
  SUBCASE("with another unit id") { spec.unit_id = 2; }
  SUBCASE("of another model") { profile.model = "other"; }
  SUBCASE("with another serial number") {
    give_serial_number();
    ++serial_number;
  }
  CHECK(warns_of(answer(), "pump"));
  CHECK(rows.relays.empty());
  CHECK(rows.counters.at("count").total == 900);
  CHECK(!rows.counters.at("count").base);
}

TEST_CASE_FIXTURE(StoredModule, "the same device keeps its rows") {
  const ModuleMemory before = rows;
  SUBCASE("on a bus with a new name") { spec.route = OnBus{"line"}; }
  SUBCASE("at another address, with its serial number") {
    give_serial_number();
    spec.route = Dialled{"a.example"};
  }
  CHECK(answer().empty());
  CHECK(rows.relays == before.relays);
  CHECK(rows.counters == before.counters);
}

TEST_CASE_FIXTURE(StoredModule, "a module that is no longer configured keeps only totals and pulse times") {
  rows.relays["gate"] = {"coil:1:0", {off_for(OffReason::module_pulse)}, std::nullopt, 20};
  const auto changes = reconcile(rows, nullptr);
  CHECK(warns_of(changes, "pump"));
  CHECK(!warns_of(changes, "gate"));
  CHECK(rows.relays == decltype(rows.relays){{"gate", {.place = "coil:1:0", .own_pulse_ms = 20}}});
  CHECK(rows.counters.at("count").base == 7);
  CHECK(reconcile(rows, nullptr).empty());
}

TEST_CASE_FIXTURE(StoredModule, "a renamed module's OFFs go to its new entry, if the device is still the same") {
  give_serial_number();
  ModuleMemory former = std::exchange(rows, {});
  const auto relays = former.relays;
  SUBCASE("a new name") { CHECK(hand_over(former, rows, spec).empty()); }
  SUBCASE("a name that another device had") {
    rows = {{"host a 502 1", "board", 8}, {{"count", {.total = 5, .base = 3}}}, {}, {{"gate", relays.at("pump")}}};
    CHECK(warns_of(hand_over(former, rows, spec), "gate"));
    CHECK(rows.counters.at("count") == CounterMemory{5});
  }
  CHECK(former.relays.empty());
  answer();
  CHECK(rows.relays == relays);
}

TEST_CASE_FIXTURE(StoredModule, "a pulse time that a former name left behind is not given to an entry that has run") {
  ModuleMemory former{.device = rows.device, .relays = {{"gate", {.own_pulse_ms = 20}}}};
  hand_over(former, rows, spec);
  CHECK(!rows.relays.contains("gate"));
}

TEST_CASE_FIXTURE(StoredModule, "what happened while the file was unread wins over the file") {
  rows.relays["pump"].own_pulse_ms = 20;
  const ModuleMemory file = std::exchange(rows, {.is_unread = true});
  ModuleMemory expected = file;
  SUBCASE("the module has not answered") {}
  SUBCASE("a command cancels the OFF, under any name") {
    rename_pump("valve");
    rows.relays["valve"] = {};
    answer();
    expected.relays = {{"valve", {.place = "coil:0:0", .own_pulse_ms = 20}}};
  }
  SUBCASE("a new pulse took the old one's length for the relay's own") {
    rows.relays["pump"] = {.offs = {off_for(OffReason::module_pulse)}, .own_pulse_ms = 5000};
    expected.relays["pump"] = {.offs = {off_for(OffReason::module_pulse)}, .own_pulse_ms = 20};
  }
  SUBCASE("a total was set") { expected.counters["count"] = rows.counters["count"] = {.total = 1}; }
  SUBCASE("another module has answered") {
    ++serial_number;
    answer();
    expected.device = rows.device;
    expected.relays.clear();
    expected.counters["count"].base.reset();
  }
  merge_unread(rows, file);
  CHECK(rows == expected);
}

/// Draws a module's profile, entry and identity anew, each part with a chance of staying as it is.
void draw_module(StoredModule& module, std::mt19937& random) {
  const auto one_in = [&](unsigned count) { return random() % count == 0; };
  if (one_in(8)) module.serial_number = random() % 3;
  if (one_in(8)) module.spec.unit_id = 1 + random() % 2;
  if (one_in(2)) return;
  module.profile.points = {{.name = "count", .kind = Kind::counter, .address = static_cast<uint16_t>(random() % 2)}};
  module.spec.points.clear();
  for (const char* name : {"a", "b", "c", "d"}) {
    if (one_in(5)) continue;
    module.profile.points.push_back(relay_at(name, random() % 4));
    RelayGuards& guards = module.spec.points[name].guards;
    if (!one_in(3)) guards.max_on = Seconds(1 + random() % 2);
    if (!one_in(3)) guards.failsafe = Failsafe{};
  }
}

TEST_CASE("seeded changes: a second reconcile changes nothing, and no OFF ends on another relay") {
  size_t followed = 0;
  for (unsigned seed = 0; seed < 300; ++seed) {
    CAPTURE(seed);
    std::mt19937 random(seed);
    StoredModule module;
    module.rows.relays.clear();
    for (int step = 0; step < 10; ++step) {
      // An OFF's time says which coil it was made for.
      for (const Point& relay : module.profile.points) {
        if (relay.kind != Kind::relay || random() % 2 == 0) continue;
        const auto reason = static_cast<OffReason>(random() % 5);
        module.rows.relays[relay.name] = {relay_place(relay),
                                          {{reason, false, 1s, {TimePoint(Seconds(relay.address))}}}};
      }
      const ModuleMemory before = module.rows;
      draw_module(module, random);
      const auto changes = module.answer();
      const ModuleMemory after = module.rows;
      REQUIRE(module.answer().empty());
      REQUIRE(module.rows == after);
      REQUIRE(after.counters.at("count").total == 900);

      const bool is_same_device = before.device.serial_number == module.serial_number &&
                                  (module.serial_number != 0 || before.device.address == after.device.address);
      REQUIRE((is_same_device || after.relays.empty()));
      for (const auto& [name, row] : after.relays) {
        for (const PendingOff& off : row.offs) {
          REQUIRE(off.since.steady == TimePoint(Seconds(module.profile.find(name)->address)));
        }
      }
      // A pulse that the gateway times is still owed at its place, or the user is told.
      for (const auto& [name, row] : before.relays) {
        if (std::ranges::count(reasons_of(row), OffReason::gateway_pulse) == 0) continue;
        const auto owes_it = [&place = row.place](const auto& one) {
          return one.second.place == place && std::ranges::count(reasons_of(one.second), OffReason::gateway_pulse) > 0;
        };
        const bool is_owed = std::ranges::any_of(after.relays, owes_it);
        REQUIRE((is_owed || warns_of(changes, name)));
        if (is_owed && !after.relays.contains(name)) ++followed;
      }
    }
  }
  CHECK(followed > 50);
}

}  // namespace
}  // namespace io2mqtt
