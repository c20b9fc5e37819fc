// Signals from registers to what is published, in simulated time.
#include <doctest/doctest.h>
#include <rapidcheck.h>

#include <algorithm>
#include <array>
#include <random>

#include "device/commands/command_check.hpp"
#include "device/stored/reconcile.hpp"
#include "device/values/payload.hpp"
#include "device/values/tracker.hpp"

namespace io2mqtt {
namespace {

using FormulaType = Formula::Type;
using EventTexts = std::vector<std::string>;

/// Each is in the register of its place here.
enum Register : uint8_t { kLevel, kPump, kFloat, kPulses, kEnergyTotal, kOtherTotal };

const Profile kPlant{
    .max_gap = 9,
    .points = {{.name = "level", .address = kLevel, .no_value = {0xFFFF}, .unit = "V", .scale = 0.001},
               {.name = "pump", .kind = Kind::relay, .address = kPump, .type = Type::boolean, .no_value = {0xFFFF}},
               {.name = "float", .kind = Kind::input, .address = kFloat, .type = Type::boolean},
               {.name = "water", .kind = Kind::counter, .address = kPulses, .unit = "L", .writable = true},
               {.name = "energy", .kind = Kind::total, .address = kEnergyTotal, .unit = "kWh", .scale = 0.1},
               {.name = "other", .kind = Kind::total, .address = kOtherTotal, .unit = "kWh", .scale = 0.1}}};

DerivedSpec derived_by(FormulaType type, const char* source) { return {{.type = type, .sources = {{source}}}}; }

DerivedSpec rate_of(const char* source, Seconds per = 1min) {
  return {{.type = FormulaType::rate, .sources = {{source}}, .per = per}};
}

DerivedSpec above(const char* source, double limit, Millis delay = 0s, double hysteresis = 0) {
  return {{.type = FormulaType::threshold, .sources = {{source}}, .limit = {limit, true, hysteresis}, .delay = delay}};
}

/// A device that is polled every 100 ms by a gateway that can crash, and what a subscriber has of it.
struct Plant {
  explicit Plant(ModuleSpec own) : spec(std::move(own)) { start(); }

  /// From what has been stored.
  void start() {
    const auto layout = std::make_shared<const Layout>(make_layout(kPlant, spec));
    const Answering module{spec, *layout};
    reconcile(memory, &module);
    tracker = std::make_unique<Tracker>(layout, memory, 100ms);
    is_first_poll = true;
  }
  void restart() {
    tracker->save(memory);
    start();
  }
  void be_offline(Duration span) {
    tracker->digest_failure(now);
    tracker->note_outage();
    now = {now.steady + span, now.wall + span};
  }

  Plant& run(Duration span = 100ms, double pulses_a_second = 0) {
    for (; span > 0s; span -= 100ms) {
      pulses += pulses_a_second / 10;
      holding[kPulses] = static_cast<uint16_t>(static_cast<uint64_t>(pulses));
      tracker->registers().fill(ReadExtent::all, [&](Block block, std::span<uint16_t> words) {
        std::copy_n(holding.begin() + block.address, block.count, words.begin());
        return Registers::Reply::read;
      });
      now = {now.steady + 100ms, now.wall + 100ms};
      take(tracker->digest(now, std::exchange(is_first_poll, false)));
    }
    return *this;
  }
  Plant& set(Register where, uint16_t word) {
    holding.at(where) = word;
    return *this;
  }
  void set_total(const char* point, double total) {
    const CheckedWrite write = check_writes({{point, total}}, tracker->layout()).value().front();
    take(tracker->set_total(write.point, write.total, now));
  }
  void take(const Tracker::Changes& changes) {
    if (tracker->unsaved() == Urgency::soon) tracker->save(memory);
    for (const Event& event : changes.events) {
      const std::string json = event_json(event, "", 0);
      events.push_back(json.substr(json.find("\"type\""), std::string::npos));
    }
    if (!changes.state) return;
    ++states;
    for (const auto& [point, value] : changes.state->values) state[tracker->layout().points[point].name] = value;
  }

  double number(const char* point) const { return as_number(state.at(point)).value_or(NAN); }
  const Point& point(const char* name) const { return *tracker->layout().find(name); }
  EventTexts take_events() { return std::exchange(events, {}); }

  ModuleSpec spec;
  ModuleMemory memory;
  std::unique_ptr<Tracker> tracker;
  std::array<uint16_t, 8> holding{};
  double pulses = 0;
  Instant now{TimePoint(1h), WallTime(500000h)};
  bool is_first_poll = true;
  std::map<std::string, Value> state;
  unsigned states = 0;
  EventTexts events;
};

std::string edge(const std::string& point, bool is_on, bool late = false) {
  return R"("type":"input","point":")" + point +
         (is_on ? R"(","value":true,"rises":1,"falls":0)" : R"(","value":false,"rises":0,"falls":1)") +
         (late ? R"(,"late":true})" : "}");
}

const PointOptions kLoop{.unit = "m", .range = Range{{1, 5}, {0, 3.5}}, .valid = Interval{-0.1, 3.7}};

}  // namespace

TEST_CASE("a range maps a reading, and one outside valid is null with a warning that gives it") {
  Plant plant({.points = {{"level", kLoop}}, .derived = {{"broken", derived_by(FormulaType::missing, "level")}}});
  CHECK(plant.set(kLevel, 3000).run().state["level"] == Value(1.75));
  CHECK(is_null(plant.set(kLevel, 0).run().state["level"]));
  CHECK(plant.state["broken"] == Value(true));
  CHECK(plant.set(kLevel, 7).run().tracker->warnings("").at(0).starts_with("level: null, because it read -0.875 m"));
  CHECK(plant.set(kLevel, 1000).run(2s).state["level"] == Value(0.0));
  CHECK(plant.tracker->warnings("").empty());
  CHECK(plant.events == EventTexts{edge("broken", true), edge("broken", false)});
}

TEST_CASE("a factor keeps the unit and class, and takes a profile's limits along") {
  Profile meter{.points = {{.name = "current", .precision = 1, .unit = "A", .device_class = "current", .scale = 0.1}}};
  meter.points[0].valid = {0, 6};
  const Point point = make_layout(meter, {.points = {{"current", {.factor = 40}}}}).points[0];
  CHECK((point.unit == "A" && point.device_class == "current" && point.scale == 4 && point.valid == Interval{0, 240}));
  CHECK(make_layout(meter, {.points = {{"current", {.factor = 0.01}}}}).points[0].precision == 3);

  set_scaling(meter.points[0], {.scale = 0.1, .factor = 10});
  CHECK(make_layout(meter, {.points = {{"current", {.factor = 40}}}}).points[0].scale == 4);
}

TEST_CASE("a threshold has its hysteresis and its delay, which a null pauses and a dip starts anew") {
  Plant plant({.derived = {{"high", above("level", 3.2, 2s, 0.2)}}});
  CHECK(plant.set(kLevel, 3200).run(5s).state["high"] == Value(false));
  plant.set(kLevel, 3300).run(1500ms).set(kLevel, 3100).run().set(kLevel, 3300).run(1500ms);
  CHECK(is_null(plant.set(kLevel, 0xFFFF).run(10s).state["high"]));
  CHECK(plant.set(kLevel, 3300).run(600ms).state["high"] == Value(false));
  CHECK(plant.run().state["high"] == Value(true));
  CHECK(plant.set(kLevel, 3001).run(5s).state["high"] == Value(true));
  CHECK(plant.set(kLevel, 3000).run().state["high"] == Value(false));
  CHECK(plant.events == EventTexts{edge("high", true), edge("high", false)});
}

TEST_CASE("an alarm is raised once, whatever comes between") {
  Plant plant({.derived = {{"flow", rate_of("water")}, {"leak", above("flow", 0, 2h)}}});
  plant.run(1h, 1.0 / 240).restart();
  CHECK(is_null(plant.run().state["leak"]));
  CHECK(plant.run(1h, 1.0 / 240).state["leak"] == Value(false));
  CHECK(plant.run(20min, 1.0 / 240).take_events() == EventTexts{edge("leak", true)});
  plant.restart();
  CHECK(plant.run(10min, 1.0 / 240).state["leak"] == Value(true));
  plant.be_offline(3s);
  CHECK(plant.run(10min, 1.0 / 240).state["leak"] == Value(true));
  CHECK(plant.run(301s).take_events() == EventTexts{edge("leak", false)});
}

TEST_CASE("an alarm's first reading fires nothing, and a change that nobody saw is late") {
  Plant plant({.derived = {{"high", above("level", 3)}}});
  CHECK(plant.set(kLevel, 4000).run().state["high"] == Value(true));
  plant.spec.derived["high"] = above("level", 3.5, 1min);
  plant.restart();
  CHECK(plant.run(2min).state["high"] == Value(true));
  CHECK(plant.events.empty());
  plant.be_offline(1s);
  plant.set(kLevel, 1000).run();
  CHECK(plant.events == EventTexts{edge("high", false, true)});
}

TEST_CASE("what a restart has yet to measure or believe is not missing") {
  Plant plant({.derived = {{"flow", rate_of("water")},
                           {"no_flow", derived_by(FormulaType::missing, "flow")},
                           {"no_energy", derived_by(FormulaType::missing, "energy")}}});
  plant.set(kEnergyTotal, 100).run(10s, 5).restart();
  CHECK(is_null(plant.set(kEnergyTotal, 900).run().state["energy"]));
  CHECK(plant.run(10s, 5).events.empty());
  CHECK(plant.set(kEnergyTotal, 0).run().events == EventTexts{edge("no_energy", true)});
}

TEST_CASE("a command for a point with a range takes the nearest step") {
  const Profile output{.points = {{.name = "out", .kind = Kind::setting, .writable = true}}};
  const Layout layout = make_layout(output, {.points = {{"out", {.range = Range{{0, 4095}, {0, 10}}}}}});
  CHECK(check_writes({{"out", 2.0}}, layout).value().front().words.front() == 819);
  CHECK(check_writes({{"out", 5.1}}, layout).value().front().words.front() == 2088);
}

TEST_CASE("a rate is in its source's unit, and a wrap, a set dial, a reset and an outage never show in it") {
  Plant plant({.derived = {{"flow", rate_of("water")}, {"power", rate_of("energy", 1h)}}});
  CHECK((plant.point("flow").unit == "L/min" && plant.point("flow").device_class == "volume_flow_rate"));
  CHECK(plant.point("power").unit == "kW");
  const auto stays_right = [&](Duration span) {
    for (; span > 0s; span -= 100ms) {
      const double flow = plant.run(100ms, 500).number("flow");
      REQUIRE((std::isnan(flow) || flow == doctest::Approx(30000).epsilon(0.05)));
    }
    CHECK(!std::isnan(plant.number("flow")));
  };
  stays_right(200s);
  plant.set_total("water", 5e9);
  CHECK(plant.number("flow") == doctest::Approx(30000));
  stays_right(5s);
  plant.be_offline(20s);
  plant.pulses += 9000;
  stays_right(5s);
  plant.be_offline(2s);
  plant.pulses = 0;
  stays_right(10s);
  plant.now.wall += 24h;
  stays_right(5s);
}

TEST_CASE("rates and hours are published at most once a second, together") {
  Plant plant({.points = {{"water", {.enabled = false}}},
               .derived = {{"flow", rate_of("water")}, {"hours", derived_by(FormulaType::hours, "pump")}}});
  plant.set(kPump, 1).run(10s, 300).states = 0;
  plant.run(20s);
  CHECK((plant.states >= 19 && plant.states <= 20));
}

TEST_CASE("hours and starts count what was read, can be set, and outlive a restart") {
  Plant plant({.derived = {{"hours", derived_by(FormulaType::hours, "pump")},
                           {"starts", derived_by(FormulaType::starts, "pump")}}});
  plant.set(kPump, 1).run(18s).set(kPump, 0).run(5s);
  CHECK((plant.number("hours") == 0.005 && plant.number("starts") == 0));
  plant.set_total("hours", 1200.5);
  plant.set_total("starts", 70);
  plant.set(kPump, 1).run(9100ms).be_offline(1h);
  plant.run().set(kPump, 0xFFFF).run(1min);
  CHECK(plant.number("hours") == 1200.5025);
  plant.set(kPump, 1).run().restart();
  plant.now.steady += 1h;
  plant.run(9s).set(kPump, 0).run(2s);
  CHECK((plant.number("hours") == 1200.505 && plant.number("starts") == 71));
  plant.set(kPump, 1).start();
  CHECK(plant.run().number("starts") == 72);

  std::swap(plant.spec.derived["hours"], plant.spec.derived["starts"]);
  plant.restart();
  CHECK((plant.run().number("hours") == 0 && plant.number("starts") == 0));
}

TEST_CASE("hours of a store that was damaged are null until they are set") {
  Plant plant({.derived = {{"hours", derived_by(FormulaType::hours, "pump")}}});
  plant.memory.totals_lost = "the store was damaged";
  plant.start();
  CHECK(is_null(plant.set(kPump, 1).run(2s).state["hours"]));
  CHECK(std::ranges::count(plant.tracker->warnings("why"), "hours: the total is unknown (why); set it with a command"));
  plant.set_total("hours", 3);
  CHECK(plant.number("hours") == 3);
}

TEST_CASE("a relay that is read back between two polls is counted") {
  Plant plant({.derived = {{"starts", derived_by(FormulaType::starts, "pump")}}});
  plant.run();
  for (const uint16_t word : {1, 0}) {
    plant.tracker->registers().store(kPump, std::array{word});
    plant.take(plant.tracker->digest_read_back(block_of(plant.point("pump")), plant.now));
  }
  CHECK(plant.number("starts") == 1);
}

TEST_CASE("hours and starts are never more than the truth, through outages and crashes") {
  CHECK(rc::check([](uint32_t seed) {
    std::mt19937 random(seed);
    Plant plant({.derived = {{"hours", derived_by(FormulaType::hours, "pump")},
                             {"starts", derived_by(FormulaType::starts, "pump")}}});
    plant.run();
    const bool has_troubles = seed % 2 == 0;
    double seconds = 0;
    double starts = 0;
    for (int step = 0; step < 30; ++step) {
      const uint16_t is_on = random() % 2;
      starts += is_on > std::exchange(plant.holding[kPump], is_on) ? 1 : 0;
      const Duration span = 100ms * (1 + random() % 20);
      seconds += is_on * to_seconds(span);
      const auto trouble = has_troubles ? random() % 6 : 9;
      if (trouble == 0) plant.start();
      trouble <= 1 ? plant.be_offline(span) : void(plant.run(span));
    }
    plant.set(kPump, 0).run(2s);
    RC_ASSERT(plant.number("starts") <= starts && plant.number("hours") * 3600 < seconds + 0.01);
    RC_ASSERT(has_troubles || (plant.number("starts") == starts && plant.number("hours") * 3600 > seconds - 0.01));
  }));
}

TEST_CASE("a sum has no rounding noise, and is null while a term is") {
  Plant plant({.derived = {{"rest", {{.type = FormulaType::sum, .sources = {{"energy"}, {"other", true}}}}}}});
  CHECK(plant.set(kEnergyTotal, 10003).set(kOtherTotal, 10001).run().state["rest"] == Value(0.2));
  CHECK((plant.point("rest").unit == "kWh" && plant.point("rest").device_class == "energy"));
  CHECK(is_null(plant.set(kOtherTotal, 10900).run().state["rest"]));
  CHECK(is_null(plant.set(kOtherTotal, 0).run().state["rest"]));
}

TEST_CASE("a debounced input gives its state, events, gestures and starts by the level that has lasted") {
  Plant plant({.points = {{"float", {.debounce = 300ms, .gestures = GestureTimes()}}},
               .derived = {{"starts", derived_by(FormulaType::starts, "float")}}});
  CHECK(plant.run().set(kFloat, 1).run(300ms).state["float"] == Value(false));
  CHECK(plant.set(kFloat, 0).run(1s).events.empty());
  CHECK(plant.set(kFloat, 1).run(2s).state["float"] == Value(true));
  CHECK(plant.events == EventTexts{edge("float", true), R"("type":"button","point":"float","gesture":"long"})"});
  CHECK(plant.number("starts") == 1);
}

TEST_CASE("a total's spike is never published, and a jump that lasts is, with an event and no flow") {
  Plant plant({.derived = {{"power", rate_of("energy", 1h)}}});
  plant.set(kEnergyTotal, 1200).run(301s);
  CHECK(plant.set(kEnergyTotal, 60000).run(2900ms).number("energy") == 120);
  CHECK(plant.set(kEnergyTotal, 1201).run().number("energy") == 120.1);
  CHECK(plant.events.empty());
  CHECK(plant.set(kEnergyTotal, 60000).run(3100ms).number("energy") == 6000);
  CHECK(plant.take_events() == EventTexts{R"("type":"total_jump","point":"energy","from":120.1,"to":6000})"});
  CHECK(is_null(plant.run(1min).state["power"]));

  CHECK(is_null(plant.set(kEnergyTotal, 0).run(1min).state["energy"]));
  CHECK(plant.set(kEnergyTotal, 1202).run(3100ms).number("energy") == 120.2);
  CHECK(plant.events == EventTexts{R"("type":"counter_reset","point":"energy"})"});
}

TEST_CASE("what a total has counted during an outage or a restart is no jump, and a spike then is null") {
  for (const bool restarts : {false, true}) {
    Plant plant({});
    plant.set(kEnergyTotal, 100).run(1s);
    restarts ? plant.restart() : plant.be_offline(1h);
    CHECK(is_null(plant.set(kEnergyTotal, 65000).run(300ms).state["energy"]));
    CHECK(plant.set(kEnergyTotal, 9000).run(3100ms).number("energy") == 900);
    CHECK(plant.events.empty());
  }
}

TEST_CASE("a false first reading, and a false rise that has lasted, give way to the true total within seconds") {
  Plant plant({});
  plant.set(kEnergyTotal, 65000).run(300ms);
  CHECK(plant.set(kEnergyTotal, 6).run(3200ms).number("energy") == 0.6);
  CHECK(plant.set(kEnergyTotal, 500).run(4s).number("energy") == 50);
  CHECK(plant.set(kEnergyTotal, 6).run(3200ms).number("energy") == 0.6);
  CHECK(plant.set(kEnergyTotal, 500).run(400ms).number("energy") == 0.6);
}

TEST_CASE("a spike does not last through an outage") {
  Plant plant({});
  plant.set(kEnergyTotal, 100).run(1s).set(kEnergyTotal, 65000).run(2s).be_offline(1min);
  CHECK(is_null(plant.run().state["energy"]));
  CHECK(plant.set(kEnergyTotal, 100).run().number("energy") == 10);
  CHECK(plant.events.empty());
}

TEST_CASE("a derived point that the module turns out not to suit is left out, with a warning") {
  Plant plant({.derived = {{"flow", rate_of("count7")}, {"leak", above("flow", 0)}}});
  CHECK(!plant.run().state.contains("flow"));
  CHECK(plant.tracker->warnings("").size() == 2);
}

}  // namespace io2mqtt
