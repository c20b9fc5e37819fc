// The guards of relays, one sequence each, in simulated time.
#include <doctest/doctest.h>

#include "polling/site.hpp"

namespace io2mqtt::polling::model {

TEST_CASE("a failsafe's OFF is owed to a module that is away, and its ON is never late") {
  Site site(kTcp, 1, {.points = guarded_points()});
  site.device.switch_relay(0, true);
  site.start().wire.refuses_connections = true;
  site.wire.close();
  site.gateway.set_broker(false);
  site.run(10s);
  site.gateway.set_broker(true);
  site.gateway.crash();
  site.wire.refuses_connections = false;
  site.run(20s);
  CHECK(site.writes == Texts{"5:0=0"});
  CHECK((site.gateway.events.size() == 1 && site.gateway.events[0].guard == Guard::failsafe));

  site.gateway.set_broker(false);
  site.run(5s);
  site.gateway.reload(1);
  site.gateway.crash();
  site.run(20s);
  CHECK(site.writes == Texts{"5:0=0", "5:3=1"});
}

TEST_CASE("an interlock refuses a second relay, and swaps two with its pause") {
  Site site(kTcp, 1, {.timing = {.poll = 1h}, .points = guarded_points()});
  site.start().device.switch_relay(3, true);
  CHECK(site.gateway.command(R"({"do1": true, "do3": true})").outcome == Outcome::interlocked);
  CHECK(site.gateway.command(R"({"do3_power_on": true, "do4_power_on": true})").outcome == Outcome::interlocked);
  CHECK(site.writes.empty());
  CHECK(site.gateway.command(R"({"do3": true, "do4": "toggle"})").outcome == Outcome::ok);
  CHECK(site.writes == Texts{"5:3=0", "5:2=1"});
  CHECK(site.device.relays[2].on_since - site.device.relays[3].last_on >= kInterlockPause);
}

TEST_CASE("an interlock's pause runs from the OFF of a relay that came on unseen") {
  for (const bool one_command : {false, true}) {
    Site site(kTcp, 1, {.timing = {.poll = 1h}, .points = guarded_points()});
    site.start().run(1s);
    site.device.switch_relay(3, true);
    if (!one_command) CHECK(site.gateway.command(R"({"do4": false})").outcome == Outcome::ok);
    CHECK(site.gateway.command(one_command ? R"({"do3": true, "do4": false})" : R"({"do3": true})").outcome ==
          Outcome::ok);
    CHECK(site.device.relays[2].on_since - site.device.relays[3].last_on >= kInterlockPause);
  }
}

TEST_CASE("a time limit runs from an ON that had to wait, also after a crash") {
  for (const bool has_result : {false, true}) {
    Site site(kRtuLine, 1, {.timing = {.poll = 1h}, .points = guarded_points()});
    site.gateway.restart_wait = 100ms;
    site.start().once(Fault::lost_reply, reads(kForeignRegister));
    site.gateway.forward({1, 3, 0, kForeignRegister, 0, 1}, [](const std::string&) {});
    site.run(100ms);
    if (!has_result) site.once(Fault::crash_after, is_write);
    CHECK((site.gateway.command(R"({"do2": true})").outcome == Outcome::ok) == has_result);
    const TimePoint on = site.written_at;
    if (has_result) site.gateway.crash();
    site.run(10s);
    REQUIRE(site.writes == Texts{"5:1=1", "5:1=0"});
    CHECK(site.written_at - on >= kMaxOn);
    CHECK(site.written_at - on < kMaxOn + (has_result ? 200ms : 500ms));
  }
}

TEST_CASE("a pulse whose ON is carried out after its timeout has its full length, and ends") {
  Site site(kTcp, 1, {.points = guarded_points()});
  site.start().wire.reply_for = [&](std::string_view request) -> std::optional<std::string> {
    if (site.writes.size() != 1 || !is_write(request)) return std::nullopt;
    site.device.answer(request, 2500ms);
    return "";
  };
  CHECK(site.gateway.command(R"({"do4": {"pulse_ms": 300}})").outcome == Outcome::outcome_unknown);
  REQUIRE(site.gateway.run_until([&] { return site.device.relays[3].on; }));
  const TimePoint on = site.world.now();
  site.run(10s);
  CHECK(site.writes == Texts{"5:3=1", "5:3=0"});
  CHECK((site.written_at - on >= 300ms && site.written_at - on < 600ms));
}

TEST_CASE("a guard's OFF is reported once, when it is done") {
  for (const Fault fault : {Fault::busy, Fault::lost_request, Fault::lost_reply}) {
    Site site(kTcp, 1, {.points = guarded_points()});
    CHECK(site.start().gateway.command(R"({"do2": true})").outcome == Outcome::ok);
    site.once(fault, is_write);
    REQUIRE(site.gateway.run_until([&] { return !site.gateway.events.empty(); }));
    CHECK(!site.device.relays[1].on);
    site.run(10s);
    CHECK(site.gateway.events.size() == 1);
  }
}

TEST_CASE("a failsafe's ON waits for a failsafe's OFF in its interlock that has to be tried again") {
  auto points = guarded_points();
  points["do3"].guards = {{}, Failsafe{false, kFailsafeAfter}, "motor"};
  Site site(kTcp, 1, {.points = points});
  site.device.switch_relay(2, true);
  site.start().wire.reply_for = [&](std::string_view request) {
    return is_write(request) && site.writes.size() == 1 ? std::optional(exception_to(request, 6)) : std::nullopt;
  };
  site.gateway.set_broker(false);
  site.run(10s);
  CHECK(site.writes == Texts{"5:2=0", "5:2=0", "5:3=1"});
}

TEST_CASE("a failsafe of a relay that the module turns out not to have does nothing") {
  Site site(kTcp, 1, {.points = {{"pump", {.guards = {.failsafe = Failsafe{false, kFailsafeAfter}}}}}});
  site.start().gateway.set_broker(false);
  site.run(10s);
  CHECK((site.writes.empty() && !site.went_offline));
}

TEST_CASE("an ON that waits in an interlock's pause is dropped by a reload") {
  Site site(kTcp, 1, {.points = guarded_points()});
  site.start().world.after(kInterlockPause / 2, [&] { site.gateway.reload(1); });
  const Result result = site.gateway.command(R"({"do3": true, "do4": false})");
  site.run(5s);
  CHECK((result.outcome == Outcome::offline && site.writes == Texts{"5:3=0"}));
}

TEST_CASE("a broker session that is shorter than a turn lets the failsafes act again") {
  Site site(kTcp, 1, {.points = guarded_points()});
  site.device.switch_relay(0, true);
  site.start().gateway.set_broker(false);
  site.run(5s);
  REQUIRE(site.writes == Texts{"5:0=0", "5:3=1"});

  site.device.switch_relay(0, true);
  site.device.switch_relay(3, false);
  site.wire.fault_for = [&, done = false](std::string_view) mutable {
    if (std::exchange(done, true)) return Fault::none;
    site.world.after(10ms, [&] { site.gateway.set_broker(true); });
    site.world.after(20ms, [&] { site.gateway.set_broker(false); });
    return Fault::lost_reply;
  };
  site.run(10s);
  CHECK(site.writes == Texts{"5:0=0", "5:3=1", "5:0=0", "5:3=1"});
}

TEST_CASE("a write to a relay neither repeats nor cuts short the pulse of its neighbour in a write group") {
  for (const WireKind& kind : {kTcp, kRtuLine}) {
    for (Millis later = 0ms; later < 600ms; later += 3ms) {
      CAPTURE(later.count());
      Site site(kind);
      REQUIRE(site.start().gateway.command(R"({"do7": {"pulse_ms": 500}})").outcome == Outcome::ok);
      site.run(later);
      CHECK(site.gateway.command(R"({"do8": true})").outcome == Outcome::ok);
      site.run(3s);
      const auto& switchings = site.world.history.devices.front().relays.at(kFirstGroupRelay);
      REQUIRE(switchings.size() == 3);
      const Duration length = switchings[2].time - switchings[1].time;
      CHECK((length >= 500ms && length < 750ms));
      CHECK(site.device.relays[kFirstGroupRelay + 1].on);
    }
  }
}

TEST_CASE("an ON that is refused while the store cannot be read leaves the stored OFF in force") {
  Site site(kTcp, 1, {.points = guarded_points()});
  REQUIRE(site.start().gateway.command(R"({"do4": {"pulse_ms": 3000}})").outcome == Outcome::ok);
  site.gateway.crash();
  site.gateway.store.suffer(StoreModel::Trouble::locked, 6s);
  site.run(3s);
  CHECK(site.gateway.command(R"({"do4": {"pulse_ms": 500}})").outcome == Outcome::not_saved);
  site.run(4s);
  CHECK(site.writes == Texts{"5:3=1", "5:3=0"});
}

TEST_CASE("a pulse that a reload drops leaves no OFF to the renamed module") {
  Site site(kTcp);
  site.device.switch_relay(0, true);
  site.start().gateway.store.suffer(StoreModel::Trouble::slow, 2s);
  site.gateway.configuration.entries.front().name = "renamed";
  site.world.after(100ms, [&] { site.gateway.reload(); });
  CHECK(site.gateway.command(R"({"do1": {"pulse_ms": 500}})").outcome == Outcome::offline);
  site.run(10s);
  CHECK(site.writes.empty());
}

TEST_CASE("an ON that waits for the disk while the pulse before it ends is written") {
  Site site(kTcp);
  REQUIRE(site.start().gateway.command(R"({"do1": {"pulse_ms": 500}})").outcome == Outcome::ok);
  site.gateway.store.suffer(StoreModel::Trouble::slow, 2s);
  site.device.switch_relay(0, false);
  CHECK(site.gateway.command(R"({"do1": true})").outcome == Outcome::ok);
  site.run(5s);
  CHECK(site.device.relays[0].on);
}

TEST_CASE("a failsafe's OFF reaches a module that has been moved, and answers only after the outage") {
  Site site(kTcp, 1, {.points = guarded_points()});
  DeviceModel& other = site.start().wire.add_device(2, 0);
  other.cut_power(10s);
  other.relays[0].power_on = true;
  site.gateway.configuration.entries.front().unit_id = 2;
  site.gateway.reload();
  site.gateway.set_broker(false);
  site.run(5s);
  site.gateway.set_broker(true);
  site.run(20s);
  CHECK(site.writes == Texts{"5:0=0"});
}

}  // namespace io2mqtt::polling::model
