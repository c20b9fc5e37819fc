#include "device/totals/counters.hpp"

#include <doctest/doctest.h>
#include <rapidcheck.h>

#include <tuple>
#include <utility>

namespace io2mqtt {
namespace {

/// Three counters of one module, a clock, and the memory that a store would keep.
struct MeterBench {
  explicit MeterBench(int bits = 16, ModuleMemory kept = {})
      : points{{{.name = "a", .type = bits == 16 ? Type::u16 : Type::u32},
                {.name = "b", .type = bits == 16 ? Type::u16 : Type::u32},
                {.name = "c"}}},
        memory(std::move(kept)),
        counters(specs, memory) {}

  /// One poll, 100 ms after whatever came before.
  CounterStep read(std::optional<uint64_t> a, std::optional<uint64_t> b = 0, bool clears = false) {
    pass(100ms);
    const std::array<CounterSample, 3> samples{{{a, clears}, {b}, {third}}};
    const std::tuple reading(a, b, third, clears);
    if (std::exchange(last_reading, reading) == reading && counters.skip(now.steady)) return {};
    const auto steps = counters.update(samples, now);
    for (const CounterStep& step : steps) {
      resets += static_cast<int>(step.restarted);
      doubts += static_cast<int>(step.alternative.has_value());
    }
    return steps[0];
  }

  void read_for(Duration span, uint64_t a, uint64_t b = 0) {
    for (auto polls = span / 100ms; polls > 0; --polls) read(a, b);
  }

  /// Ten seconds at a steady rate, up to `last`.
  void flow(uint64_t hz, uint64_t last) {
    for (uint64_t left = 100; left-- > 0;) read(last - left * hz / 10);
  }

  void pass(Duration span) {
    now.steady += span;
    now.wall += span;
  }

  void outage(Duration span) {
    counters.note_break();
    pass(span);
  }

  void write_raw(uint64_t raw) {
    counters.plan_raw_write(0, raw);
    counters.note_raw_write(0);
  }

  void save() { counters.save(memory); }
  void restart_gateway() { counters = Counters(specs, memory); }
  uint64_t total(size_t index = 0) const { return counters.total(index).value().pulses; }

  std::array<Point, 3> points;
  std::vector<const Point*> specs{points.data(), &points[1], &points[2]};
  ModuleMemory memory;
  Counters counters;
  Instant now{TimePoint(1000h), WallTime(400000h)};
  std::optional<uint64_t> third = 0;  ///< What the third counter shows.
  int resets = 0;
  int doubts = 0;
  std::tuple<std::optional<uint64_t>, std::optional<uint64_t>, std::optional<uint64_t>, bool> last_reading;
};

TEST_CASE("a total starts at the first reading and goes on through a wrap") {
  for (const int width : {16, 32}) {
    MeterBench bench(width);
    const uint64_t range = uint64_t{1} << width;
    CHECK(bench.read(range - 6).pulses == 0);
    CHECK(bench.total() == range - 6);
    CHECK(bench.read(4).pulses == 10);
    CHECK(bench.total() == range + 4);
    CHECK(bench.resets == 0);
  }
}

TEST_CASE("a drop that no input could make is a restart, of that counter alone when there was no break") {
  MeterBench bench;
  bench.read(30000, 5);
  bench.read(3, 10);
  CHECK(bench.total() == 30000);
  SUBCASE("once it has lasted") { bench.read_for(6s, 3, 10); }
  SUBCASE("once it counts on") { bench.read(4, 10); }
  bench.read(4, 10);
  CHECK(bench.total() == 30004);
  CHECK(bench.total(1) == 10);
  CHECK(bench.resets == 1);
}

TEST_CASE("after a break, one restarted counter means that all restarted") {
  MeterBench bench;
  bench.read(30000, 5);
  bench.outage(3s);
  SUBCASE("seen at once") { bench.read(3, 10); }
  SUBCASE("seen after a 0 that stayed") {
    bench.read_for(6s, 0, 10);
    bench.read(3, 10);
  }
  CHECK(bench.total() == 30003);
  CHECK(bench.total(1) == 15);
  CHECK(bench.resets == 2);
}

TEST_CASE("a counter that stands where it was is not counted again because another dropped") {
  MeterBench bench;
  bench.read(30000, 40000);
  bench.outage(30s);
  bench.read(3, 40002);
  CHECK(bench.total(1) == 40002);
}

TEST_CASE("after a break, a wrap must fit the recent rate") {
  MeterBench bench;
  SUBCASE("it does") {
    bench.flow(500, 64000);
    bench.outage(10s);
    CHECK(bench.read(3464).pulses == 5000);
  }
  SUBCASE("the input stood still") {
    bench.flow(0, 64000);
    bench.outage(10s);
    CHECK(bench.read(3464).pulses == 3464);
  }
  SUBCASE("a jump is no rate") {
    bench.read(0);
    bench.read(30000);
    bench.outage(10s);
    CHECK(bench.read(3).pulses == 3);
  }
  SUBCASE("a count that has only just begun after a long break") {
    bench.flow(10, 30000);
    bench.outage(1h);
    CHECK(bench.read(3).pulses == 3);
  }
  SUBCASE("the wall clock has stepped while the gateway was down") {
    bench.flow(10, 60000);
    bench.save();
    bench.now.wall += 1h;
    bench.restart_gateway();
    CHECK(bench.read(2000).pulses == 2000);
  }
  SUBCASE("the host has booted") {
    bench.flow(100, 65000);
    bench.save();
    bench.now.steady = TimePoint(30s);
    bench.restart_gateway();
    CHECK(bench.read(2464).pulses == 3000);
  }
}

TEST_CASE("a neighbour that stands where it was tells a wrap from a restart") {
  for (const Duration span : {Duration(2s), Duration(10min), Duration(24h)}) {
    MeterBench bench;
    bench.third = 250;
    bench.read(65300, 2000);
    bench.outage(span);
    bench.read(164, 2150);
    CHECK(std::tuple(bench.total(), bench.total(1), bench.total(2)) == std::tuple(65700, 2150, 250));
    CHECK(bench.resets + bench.doubts == 0);
  }
}

TEST_CASE("what cannot be decided adds the smaller figure, and gives the other") {
  MeterBench bench;
  bench.read(65000);
  bench.outage(1h);
  const CounterStep step = bench.read(2000);
  CHECK(std::tuple(step.pulses, step.restarted, step.alternative.value_or(0)) == std::tuple(2000, true, 2536));
}

TEST_CASE("a small wrap in a short break is believed, and told as uncertain") {
  MeterBench bench;
  bench.read(65520);
  bench.outage(2s);
  const CounterStep step = bench.read(64);
  CHECK(std::tuple(step.pulses, step.restarted, step.alternative.value_or(0)) == std::tuple(80, false, 64));
}

TEST_CASE("a whole turn that the rate speaks for is told, and not added") {
  MeterBench bench;
  bench.third = 250;
  bench.flow(1000, 30000);
  bench.outage(70s);
  const CounterStep step = bench.read(34464);
  CHECK(std::tuple(step.pulses, step.alternative.value_or(0)) == std::tuple(4464, 70000));
}

TEST_CASE("a counter that is read later than the others learns from them what the module did") {
  for (const bool restarts : {false, true}) {
    MeterBench bench;
    bench.read(65000, 40000);
    bench.outage(1h);
    bench.read(std::nullopt, restarts ? 3 : 40000);
    bench.pass(1min);
    CHECK(bench.read(200, restarts ? 3 : 40000).pulses == (restarts ? 200 : 736));
    CHECK(bench.doubts == 0);
  }
}

TEST_CASE("a base that was not kept current has no say") {
  MeterBench bench;
  bench.third = 30000;
  bench.read(20000, 300);
  bench.third.reset();
  bench.outage(3s);
  bench.read(40, 2);
  bench.save();
  bench.restart_gateway();
  bench.third = 40;
  bench.read(45, 3);
  CHECK(std::tuple(bench.total(), bench.total(1), bench.total(2)) == std::tuple(20045, 303, 30040));
}

TEST_CASE("a false reading leaves no trace, however long it lasts") {
  for (const uint64_t shown : {199999UL, 100000UL, 0UL, 7UL, 5000000UL, 0xFFFFFFFFUL}) {
    for (const Duration span : {Duration(100ms), Duration(1s), Duration(240h)}) {
      for (const bool gateway_restarts : {false, true}) {
        CAPTURE(shown);
        CAPTURE(span.count());
        MeterBench bench(32);
        bench.read(200000, 9);
        bench.read(shown, 9);
        for (int poll = 0; poll < 10; ++poll) {
          bench.pass(span / 10);
          bench.read(shown, 9);
        }
        // Only a small count, which may well be a restart, is believed for a while.
        CHECK(bench.total() == (shown == 7 && span > 5s ? 200007 : 200000));
        if (gateway_restarts && span > 5s) {
          bench.save();
          bench.restart_gateway();
          bench.read(shown, 9);
        }
        bench.read(200001, 9);
        CHECK(std::tuple(bench.total(), bench.total(1)) == std::tuple(200001, 9));
        CHECK(!bench.counters.shows_false_reading(0));
      }
    }
  }
}

TEST_CASE("a false reading is not believed after a break or between slow polls either") {
  for (const uint64_t shown : {199999UL, 0xFFFFFFFFUL}) {
    for (const bool has_break : {false, true}) {
      MeterBench bench(32);
      bench.read(200000);
      if (has_break) bench.counters.note_break();
      bench.pass(1h);
      bench.read(shown);
      CHECK(bench.counters.shows_false_reading(0));
      bench.read(200001);
      CHECK(std::tuple(bench.total(), bench.resets) == std::tuple(200001, 0));
    }
  }
}

TEST_CASE("a count that someone else has set is followed once it counts on, and the jump is told") {
  MeterBench bench(32);
  bench.read(200000);
  bench.read_for(6s, 5000000);
  const CounterStep step = bench.read(5000002);
  CHECK(std::tuple(step.pulses, step.restarted, step.alternative.value_or(0)) == std::tuple(2, true, 4800002));
  bench.read(5000005);
  CHECK(bench.total() == 200005);
}

TEST_CASE("a device that updates its count only now and then loses nothing") {
  MeterBench bench(32);
  bench.points[0].max_hz = 10;
  for (uint64_t raw = 1000; raw <= 1400; raw += 100) bench.read_for(20s, raw);
  CHECK(bench.total() == 1400);
}

TEST_CASE("the 0 of a module that is starting adds nothing and is no reset") {
  for (const uint64_t old : {5000, 65400}) {
    MeterBench bench;
    bench.read(old, 7);
    bench.save();
    bench.outage(2s);
    bench.read_for(3s, 0, 0);
    bench.save();
    bench.restart_gateway();
    bench.read_for(2s, 0, 0);
    CHECK(bench.total() == old);
    bench.read(old + 3, 0);
    bench.read(old + 3, 7);
    CHECK(bench.total() == old + 3);
    CHECK(bench.total(1) == 7);
    CHECK(bench.resets == 0);
  }
}

TEST_CASE("a raw write moves the base, whenever it lands") {
  for (const uint64_t written : {0, 100, 50000}) {
    MeterBench bench;
    bench.read(30000);
    bench.write_raw(written);
    CHECK(bench.counters.unsaved() == Urgency::soon);
    bench.save();
    bench.read(30002);
    bench.read(written + 1);
    bench.read(written + 5);
    CHECK(bench.total() == 30007);

    bench.restart_gateway();  // From what was saved before the write.
    bench.read(written + 5);
    CHECK(bench.total() == 30005);
    CHECK(bench.resets == 0);
  }
}

TEST_CASE("a raw write that never lands is forgotten") {
  MeterBench bench;
  bench.read(1000);
  bench.write_raw(1200);
  bench.read_for(61s, 1000);
  bench.read(1300);
  CHECK(bench.total() == 1300);
}

TEST_CASE("a raw write that lands after the next was sent adds nothing") {
  MeterBench bench;
  bench.read(1000);
  bench.write_raw(50000);
  bench.write_raw(20);
  bench.read(50001);
  bench.read(22);
  CHECK(bench.total() == 1003);
}

TEST_CASE("a raw write that is refused leaves an earlier one expected") {
  MeterBench bench;
  bench.read(1000);
  bench.write_raw(50000);
  bench.write_raw(20);
  bench.counters.withdraw_raw_write(0);
  bench.counters.withdraw_raw_write(0);
  bench.read(50001);
  CHECK(bench.total() == 1001);
}

TEST_CASE("a total that is not known does not replace one that the store has found since") {
  MeterBench bench(16, {.totals_lost = "the store cannot be read"});
  bench.read(10);
  bench.memory.counters["a"].total = 5000;
  bench.save();
  CHECK(bench.memory.counters["a"] == CounterMemory{5000});
}

TEST_CASE("clear-on-read can be switched on and off") {
  MeterBench bench;
  bench.read(500);
  bench.read(503, 0, true);
  bench.read(0, 0, true);
  bench.save();
  bench.read(4, 0, true);
  CHECK(bench.counters.unsaved() == Urgency::soon);
  bench.read(4, 0, true);
  bench.read(2);
  bench.read(2);
  CHECK(bench.total() == 513);
  CHECK(bench.resets == 0);
}

TEST_CASE("another module continues the total") {
  MeterBench bench;
  bench.read(500);
  bench.save();
  bench.memory.counters["a"].base.reset();
  bench.restart_gateway();
  SUBCASE("that shows its count at once") {}
  SUBCASE("that shows 0 first") { bench.read_for(2s, 0); }
  bench.read(40000);
  bench.read(40002);
  CHECK(bench.total() == 502);
}

TEST_CASE("a lost total is nothing until it is set, and its pulses are still reported") {
  ModuleMemory damaged;
  damaged.totals_lost = "damaged";
  MeterBench bench(16, damaged);
  bench.read(10);
  CHECK(bench.read(12).pulses == 2);
  CHECK(!bench.counters.total(0));
  bench.counters.set_total(0, {1234, 0.5});
  bench.save();
  bench.restart_gateway();
  bench.read(13);
  CHECK(bench.total() == 1235);
  CHECK(bench.counters.total(0)->fraction == 0.5);
  CHECK(bench.counters.is_lost(1));
}

TEST_CASE("nothing is unsaved while no count changes, and an unread counter has no total") {
  MeterBench bench;
  bench.flow(100, 5000);
  bench.save();
  bench.read_for(10s, 5000);
  bench.outage(10s);
  bench.read(std::nullopt);
  CHECK(!bench.counters.total(0));
  bench.read(5000);
  CHECK(!bench.counters.unsaved());
  bench.read(5001);
  CHECK(bench.counters.unsaved() == Urgency::batched);
}

/// A module's true pulses, and the 16 bits that it shows of them. Its second counter stands at a high count.
struct TrueMeter {
  static constexpr uint64_t kStanding = 40000;

  TrueMeter() { bench.read(raw, standing); }

  void count(uint64_t pulses) {
    truth += pulses;
    raw = (raw + pulses) % 65536;
  }

  void run(uint64_t hz, int polls) {
    while (polls-- > 0) {
      count(hz / 10);
      bench.read(raw, standing);
      RC_ASSERT(bench.total() >= shown);
      shown = bench.total();
    }
  }

  void crash_or_cut(bool crash, uint64_t seconds) {
    if (crash) bench.restart_gateway();
    bench.outage(Seconds(seconds));
  }

  uint64_t raw = *rc::gen::resize(100, rc::gen::inRange<uint64_t>(0, 65536));
  uint64_t truth = raw;
  uint64_t shown = 0;
  uint64_t standing = kStanding;
  MeterBench bench;
};

uint64_t any_below(uint64_t end) { return *rc::gen::resize(100, rc::gen::inRange<uint64_t>(0, end)); }

TEST_CASE("totals are exact through wraps, breaks, crashes and start-up zeros while nothing restarts") {
  CHECK(rc::check([] {
    TrueMeter meter;
    for (uint64_t round = any_below(12); round > 0; --round) {
      const uint64_t hz = 10 * any_below(any_below(2) == 0 ? 10 : 1000);
      meter.run(hz, 100);
      meter.bench.save();
      meter.run(hz, static_cast<int>(any_below(5)));
      // A whole turn of the counter in one break cannot be seen.
      const uint64_t seconds = any_below(std::min<uint64_t>(55, 55000 / (hz + 1)));
      const uint64_t zero_seconds = any_below(std::min<uint64_t>(seconds, 5) + 1);
      meter.crash_or_cut(any_below(2) == 0, seconds - zero_seconds);
      meter.bench.read_for(Seconds(zero_seconds), 0, 0);
      meter.count(any_below(hz * seconds + 1) + any_below(100));
      meter.run(hz, 60);
      RC_ASSERT(meter.bench.total() == meter.truth);
      RC_ASSERT(meter.bench.total(1) == TrueMeter::kStanding);
    }
    RC_ASSERT(meter.bench.resets == 0);
  }));
}

TEST_CASE("whatever happens, a total is at most the truth and the slack of the breaks with a restart") {
  CHECK(rc::check([] {
    TrueMeter meter;
    uint64_t slack = 0;
    for (uint64_t round = any_below(12); round > 0; --round) {
      const uint64_t hz = 10 * any_below(any_below(4) == 0 ? 1000 : 3);
      meter.run(hz, 400);
      meter.bench.save();
      const uint64_t seconds = any_below(any_below(2) == 0 ? 10 : 7200);
      meter.crash_or_cut(any_below(2) == 0, seconds);
      meter.count(any_below(any_below(2) == 0 ? 100 : 200000));
      if (any_below(2) == 0) {
        meter.raw = meter.standing = 0;
        meter.count(any_below(3) * any_below(1000));
        slack += 301 + hz * (seconds + 6) * 3 / 2;
      }
      meter.run(hz, 60);
      RC_ASSERT(meter.bench.total() <= meter.truth + slack);
      RC_ASSERT(meter.bench.total(1) == TrueMeter::kStanding);
    }
  }));
}

}  // namespace
}  // namespace io2mqtt
