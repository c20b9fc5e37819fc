#include "device/values/tracker.hpp"

#include <doctest/doctest.h>

#include <atomic>
#include <cstdlib>

#include "config/load.hpp"
#include "device/values/payload.hpp"

namespace {
std::atomic<size_t> allocations = 0;
}

// Replaces the allocator of this test program, to count.
void* operator new(size_t size) {
  ++allocations;
  return std::malloc(size);
}
void* operator new(size_t size, const std::nothrow_t& /*tag*/) noexcept { return operator new(size); }
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, size_t /*size*/) noexcept { std::free(memory); }

namespace io2mqtt {
namespace {

/// A tracker, the holding registers that it reads, and a clock that steps by one poll.
struct Tracked {
  Tracked(const char* model, const ModuleSpec& spec)
      : tracker(std::make_shared<const Layout>(make_layout(*builtin_catalog().by_model(model), spec)), {},
                spec.timing.poll) {}

  Tracker::Changes poll(ReadExtent extent = ReadExtent::poll) {
    tracker.registers().fill(extent, [&](Block block, std::span<uint16_t> words) {
      std::copy_n(holding.begin() + block.address, block.count, words.begin());
      return Registers::Reply::read;
    });
    now.steady += 100ms;
    return tracker.digest(now, extent == ReadExtent::all);
  }

  Tracker tracker;
  std::array<uint16_t, 200> holding{};
  Instant now{TimePoint(1h), {}};
};

}  // namespace

TEST_CASE("the first reading is whole, and is no event") {
  Tracked module("N7222", {.points = {{"di2", {.invert = true}}}});
  module.holding[100] = 1;
  const auto news = module.poll(ReadExtent::all);
  CHECK(news.events.empty());
  CHECK(reading_json(*news.state) ==
        R"({"ts":"1970-01-01T00:00:00.000Z","di1":true,"di2":true,"do1":false,"do2":false})");
  CHECK(news.settings->values.size() == 4);
}

TEST_CASE("a poll in which nothing changed has no news and allocates nothing") {
  Tracked module("N7282P", {});
  module.holding[138] = 77;
  module.poll(ReadExtent::all);
  const size_t before = allocations;
  const auto news = module.poll();
  const size_t after = allocations;
  CHECK(after == before);
  CHECK_FALSE((news.state || news.settings || !news.events.empty()));
}

TEST_CASE("a press between two polls is an event from the counters, and invert swaps its edges") {
  Tracked module("N7282P", {.points = {{"di2", {.invert = true}}, {"di3", {.events = false}}}});
  module.poll(ReadExtent::all);
  module.holding[138] = module.holding[146] = 3;
  module.holding[101] = module.holding[139] = 1;
  module.holding[102] = module.holding[140] = 1;
  const auto events = module.poll().events;
  REQUIRE(events.size() == 2);
  CHECK(event_json(events[0], "e", 1).ends_with(R"("type":"input","point":"di1","value":false,"rises":3,"falls":3})"));
  CHECK(event_json(events[1], "e", 2).ends_with(R"("point":"di2","value":false,"rises":0,"falls":1})"));
  CHECK(module.poll().events.empty());
}

TEST_CASE("edges are late once the module has gone unread for 5 s beyond its poll period") {
  for (const char* model : {"N7282P", "N7222"}) {
    Tracked module(model, {.timing = {.poll = 10s}});
    module.poll(ReadExtent::all);
    for (const Duration unread : {14s, 16s, 1s}) {
      module.tracker.digest_failure(module.now);
      module.now.steady += unread;
      module.holding[100] ^= 1;
      ++module.holding[138];
      const auto events = module.poll().events;
      REQUIRE(events.size() == 1);
      CHECK(event_json(events[0], "e", 1).ends_with(R"(,"late":true})") == (unread == 16s));
    }
  }
}

TEST_CASE("an uncertain step is an event with both figures, and a warning until the total is set") {
  Tracked module("N7282P", {});
  module.holding[138] = 65520;
  module.poll(ReadExtent::all);
  module.tracker.digest_failure(module.now);
  module.holding[138] = 64;
  CHECK(event_json(module.poll().events.at(0), "e", 1)
            .ends_with(R"("type":"counter_wrap","point":"count1","pulses":80,"uncertain":true,"alternative":64})"));
  CHECK(module.tracker.warnings("").at(0).starts_with("count1: the total is uncertain: 80 pulses"));
  module.tracker.set_total(module.tracker.layout().index_of("count1").value(), {5}, {});
  CHECK(module.tracker.warnings("").empty());
}

TEST_CASE("a press is told once while its counter shows a false reading, and a warning names the counter") {
  Tracked module("N7282P", {});
  module.holding[138] = 500;
  module.poll(ReadExtent::all);
  module.holding[138] = 0xFFFF;
  module.holding[100] = 1;
  const auto news = module.poll();
  CHECK(news.events.at(0).rises == 1);
  CHECK(news.warnings_may_differ);
  CHECK(module.tracker.warnings("").at(0).starts_with("count1: the total stands still"));
  module.holding[138] = 501;
  CHECK(module.poll().events.empty());
  CHECK(module.tracker.warnings("").empty());
}

TEST_CASE("a deadband is measured from the last published value") {
  Tracked module("NA7348V", {.points = {{"ai1_mv", {.deadband = 10, .enabled = true}}}});
  module.poll(ReadExtent::all);
  for (const uint16_t millivolts : {4, 8, 9}) {
    module.holding[156] = millivolts;
    CHECK_FALSE(module.poll().state);
  }
  module.holding[156] = 10;
  CHECK(module.poll().state);
  module.holding[156] = 1;
  CHECK_FALSE(module.poll().state);
}

TEST_CASE("a float that stays NaN is published once") {
  Tracked module("NA7348V", {});
  module.poll(ReadExtent::all);
  module.holding[108] = 0x7FC0;
  CHECK(reading_json(*module.poll().state).find("\"ai1\":null") != std::string::npos);
  module.holding[109] = 1;
  CHECK_FALSE(module.poll().state);
}

TEST_CASE("a new scale carries the default deadband along, and drops the unit") {
  const Layout layout =
      make_layout(*builtin_catalog().by_model("NA7348V"), {.points = {{"ai1", {.scale = 20}}, {"do1", {}}}});
  CHECK(layout.find("ai1")->deadband == doctest::Approx(0.1));
  CHECK(layout.find("ai1")->unit.empty());
  CHECK(layout.warnings == std::vector<std::string>{R"(NA7348V has no point "do1"; remove it from "points")"});
}

}  // namespace io2mqtt
