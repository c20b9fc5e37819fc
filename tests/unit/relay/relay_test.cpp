// The states of a relay, by the table in docs/architecture.md.
#include "relay/relay.hpp"

#include <doctest/doctest.h>

namespace io2mqtt::relay {
namespace {

constexpr uint64_t kBoot = 1;
constexpr TimePoint kNever = TimePoint::max();
const Relay::Pulse kPulse{OffReason::gateway_pulse, 500ms};

Instant at(Millis time) { return {TimePoint(1h + time), WallTime(500000h + time)}; }
TimePoint steady(Millis time) { return at(time).steady; }

Relay idle(RelayGuards guards = {}, bool write_only = false) {
  return {{.guards = std::move(guards), .write_only = write_only, .timeout = 1s}, {}, at(0ms), kBoot};
}

void read(Relay& relay, bool on, Millis time) { relay.note_reading(on, steady(time), at(time)); }

void switch_on(Relay& relay, Millis time, const std::optional<Relay::Pulse>& pulse = {}, bool is_answered = true) {
  relay.plan_on(pulse, steady(time), at(time + 5s));
  relay.note_on(is_answered ? WriteState::acknowledged : WriteState::unanswered, steady(time), at(time));
  if (is_answered) relay.note_on(WriteState::confirmed, steady(time), at(time));
}

void switch_off(Relay& relay, Millis time) {
  relay.note_off(WriteState::acknowledged, at(time));
  relay.note_off(WriteState::confirmed, at(time));
}

/// The write of an OFF that is due, and its read-back.
void send_due_off(Relay& relay, Millis time) {
  REQUIRE(relay.off_to_write(steady(time)) == false);
  relay.note_due_off(WriteState::acknowledged, at(time));
  read(relay, false, time);
}

bool is_idle(const Relay& relay) { return relay.due() == kNever && relay.row().offs.empty(); }

}  // namespace

TEST_CASE("idle: a relay that reads on is timed from the first such reading, if it has a time limit") {
  Relay plain = idle();
  read(plain, true, 1s);
  CHECK(is_idle(plain));

  Relay limited = idle({.max_on = 3s});
  read(limited, true, 1s);
  read(limited, true, 2s);
  CHECK(limited.off_due() == steady(4s));
}

TEST_CASE("idle: a failsafe's OFF is due once in each outage, and that of a stop at once") {
  Relay relay = idle({.failsafe = Failsafe{false, 2s}, .off_at_stop = true});
  relay.note_broker({steady(1s), true}, at(1s));
  REQUIRE(relay.failsafe_due() == steady(3s));
  relay.begin_failsafe(at(3s));
  send_due_off(relay, 3s);
  CHECK((is_idle(relay) && relay.failsafe_due() == kNever));

  relay.note_broker({steady(9s), true}, at(9s));
  CHECK(relay.failsafe_due() == steady(11s));
  relay.stop(at(10s), false);
  CHECK(relay.off_due() == steady(10s));
}

TEST_CASE("idle: an outage that begins at the same time after another boot is another outage") {
  const Relay::Rules rules{.guards = {.failsafe = Failsafe{false, 2s}}};
  const RelayRow row{.failsafe_done = steady(1s), .boot_id = kBoot};
  for (const uint64_t boot : {kBoot, kBoot + 1}) {
    Relay relay(rules, row, at(1s), boot);
    relay.note_broker({steady(1s), false}, at(1s));
    CHECK(relay.failsafe_due() == (boot == kBoot ? kNever : steady(3s)));
  }
}

TEST_CASE("planned: the row has the ON's OFFs, and the earlier ones hold until the write leaves") {
  Relay relay = idle({.max_on = 3s});
  read(relay, true, 0s);
  const RelayRow before = relay.row();
  CHECK(relay.plan_on(kPulse, steady(1s), at(6s)));
  CHECK(!relay.plan_on(kPulse, steady(1s), at(6s)));
  CHECK((relay.row().offs.size() == 2 && relay.row().offs.front().since == at(6s)));
  CHECK(relay.off_due() == steady(3s));

  SUBCASE("it does not leave") {
    relay.drop_plan();
    CHECK(relay.row() == before);
  }
  SUBCASE("it leaves") {
    relay.note_on(WriteState::acknowledged, steady(2s), at(2s));
    CHECK(relay.off_due() == steady(2500ms));
  }
}

TEST_CASE("planned: an ON that owes nothing ends a pulse, and leaves the relay idle") {
  Relay relay = idle();
  switch_on(relay, 0s, kPulse);
  switch_on(relay, 100ms);
  CHECK(is_idle(relay));
}

TEST_CASE("timed: the first OFF falls due, or all at once when the module is given up") {
  Relay relay = idle({.max_on = 3s});
  switch_on(relay, 0s, kPulse);
  CHECK((!relay.off_to_write(steady(499ms)) && relay.off_to_write(steady(500ms))));
  relay.stop(at(100ms), false);
  CHECK(!relay.off_to_write(steady(100ms)));
  relay.stop(at(100ms), true);
  CHECK(relay.off_to_write(steady(100ms)));
}

TEST_CASE("timed: a command's OFF ends all once it is confirmed, and a reading of off only the time limit") {
  Relay relay = idle({.max_on = 3s});
  switch_on(relay, 0s, kPulse);
  read(relay, false, 100ms);
  CHECK((!relay.has_off(OffReason::max_on) && relay.off_due() == steady(500ms)));
  relay.note_off(WriteState::unanswered, at(200ms));
  CHECK(relay.off_due() == steady(500ms));
  switch_off(relay, 300ms);
  CHECK(is_idle(relay));
}

TEST_CASE("due: it is done when it reads off, and reported only if the gateway wrote it") {
  for (const bool is_on : {false, true}) {
    Relay relay = idle();
    switch_on(relay, 0s, kPulse);
    read(relay, is_on, 500ms);
    if (is_on) send_due_off(relay, 500ms);
    CHECK(is_idle(relay));
    CHECK(relay.take_done_off().has_value() == is_on);
  }
}

TEST_CASE("due: a pulse of the module that was never seen on is looked for a little longer") {
  Relay relay = idle();
  switch_on(relay, 0s, Relay::Pulse{OffReason::module_pulse, 30ms});
  read(relay, false, 80ms);
  CHECK(relay.due() == steady(280ms));
  read(relay, false, 580ms);
  CHECK(is_idle(relay));
}

TEST_CASE("due: for a relay that cannot be read, the acknowledgement must do") {
  Relay relay = idle({}, true);
  switch_on(relay, 0s, kPulse);
  relay.note_due_off(WriteState::unanswered, at(500ms));
  CHECK(relay.has_due_off(steady(500ms)));
  relay.note_due_off(WriteState::acknowledged, at(700ms));
  relay.note_due_off(WriteState::confirmed, at(700ms));
  CHECK(is_idle(relay));
}

TEST_CASE("due: a guard overtakes an earlier ON, also if a command's OFF then does its work") {
  Relay relay = idle({.max_on = 3s});
  switch_on(relay, 0s);
  switch_off(relay, 4s);
  CHECK((relay.is_overtaken(steady(2s), steady(4s)) && !relay.is_overtaken(steady(3500ms), steady(4s))));
}

TEST_CASE("due: a try that fails is repeated after 0.2 to 1.5 s") {
  Relay relay = idle();
  switch_on(relay, 0s, kPulse);
  for (const Millis wait : {200ms, 400ms, 800ms, 1500ms, 1500ms}) {
    const TimePoint failed = relay.due();
    relay.note_failed_try(Relay::Task::off, failed);
    CHECK(relay.due() == failed + wait);
  }
}

TEST_CASE("watched: a late ON gets its run, unless the relay has had one or was switched off") {
  Relay relay = idle();
  switch_on(relay, 0s, kPulse, false);
  read(relay, false, 1s);
  REQUIRE((relay.is_watched() && relay.due() == steady(1200ms)));

  SUBCASE("it comes on, and again after its run") {
    read(relay, true, 2s);
    CHECK(relay.due() == steady(2500ms));
    send_due_off(relay, 2500ms);
    CHECK(relay.is_watched());
    read(relay, true, 3s);
    CHECK(relay.off_to_write(steady(3s)));
  }
  SUBCASE("it comes on after a command's OFF") {
    switch_off(relay, 1100ms);
    read(relay, true, 2s);
    CHECK(relay.off_to_write(steady(2s)));
  }
  SUBCASE("it stays off") {
    read(relay, false, 4999ms);
    CHECK(relay.is_watched());
    read(relay, false, 5s);
    CHECK(is_idle(relay));
  }
}

TEST_CASE("watched: a late pulse of the module began after the relay was last seen off") {
  Relay relay = idle();
  switch_on(relay, 0s, Relay::Pulse{OffReason::module_pulse, 10s}, false);
  read(relay, false, 3s);
  read(relay, true, 4s);
  CHECK((relay.module_pulse()->earliest_end == steady(13s) && relay.module_pulse()->latest_end == steady(14s)));
}

TEST_CASE("a borrowed pulse time is put back once no pulse and no doubt is left") {
  Relay relay = idle();
  relay.borrow_pulse_time(700);
  switch_on(relay, 0s, Relay::Pulse{OffReason::module_pulse, 500ms}, false);
  switch_off(relay, 1s);
  read(relay, false, 5s);
  CHECK((relay.due() <= steady(5s) && !relay.off_to_write(steady(5s)) && relay.own_pulse_ms(500) == 700));
  relay.note_pulse_time_back(steady(5s));
  CHECK((is_idle(relay) && relay.row().is_empty()));
}

}  // namespace io2mqtt::relay
