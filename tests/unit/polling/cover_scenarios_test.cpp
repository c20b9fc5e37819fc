// Covers and gates, one sequence each, in simulated time.
#include <doctest/doctest.h>

#include <cmath>

#include "device/profile/rule_points.hpp"
#include "polling/house.hpp"
#include "polling/model/motor.hpp"

namespace io2mqtt::polling::model {
namespace {

constexpr size_t kTimedByModule = 0;
constexpr size_t kTimedByGateway = 2;

struct CoveredHouse : House {
  using House::House;

  Outcome order(std::string_view word) { return gateway.command(fmt::format(R"({{"cover": "{}"}})", word)).outcome; }
  /// With no wait for its result.
  void send(const char* word, Outcome& outcome) {
    gateway.submit(1, {{kCover, word}}, [&](const Result& result) { outcome = result.outcome; });
  }
  std::string state() const {
    const Value value = gateway.value(kCover);
    return is_null(value) ? "null" : std::get<std::string>(value);
  }
};

/// di2 toggles it.
struct Shutter : CoveredHouse {
  explicit Shutter(size_t relay, const WireKind& kind = kTcp, Millis travel = 20s)
      : CoveredHouse(kind, 300ms), motor{relay, travel, travel * 9 / 10} {
    entry().covers[kCover] = {.open = relay_name(relay),
                              .close = relay_name(relay + 1),
                              .open_time = motor.open_time,
                              .close_time = motor.close_time,
                              .triggers = {{{"m2", "di2"}, Trigger::When::rise, Action::toggle}}};
    start();
  }

  bool is_moving() const { return is_on(motor.opening_relay) || is_on(motor.opening_relay + 1); }
  void await_rest() {
    REQUIRE(gateway.run_until([this] { return !is_moving(); }, 200s));
    run(600ms);
  }
  void close() {
    REQUIRE(order("CLOSE") == Outcome::ok);
    await_rest();
  }
  Outcome go_to(int position) { return gateway.command(fmt::format(R"({{"cover_position": {}}})", position)).outcome; }
  double truth() const { return motor.position(world.history.devices.front(), world.now()); }
  /// Infinite while the position is null.
  double error() const { return std::abs(as_number(gateway.value("cover_position")).value_or(HUGE_VAL) - truth()); }

  Motor motor;
};

/// do1 is its button, and di2 its contact.
struct Garage : CoveredHouse {
  Garage() {
    entry().covers[kCover] = {.pulse = "do1", .closed = {"m2", "di2"}, .open_time = 10s, .close_time = 10s};
    sensors.set_input(1, true);
    start().run(1s);
  }

  std::string state_once_contact_is(bool closed) {
    sensors.set_input(1, closed);
    run(1s);
    return state();
  }
  size_t pulses() const { return world.history.devices.front().relays[0].size() / 2; }
};

}  // namespace

TEST_CASE("a cover is within 3% after twenty partial moves") {
  for (const WireKind& kind : {kTcp, kWireKinds[4]}) {
    for (const size_t relay : {kTimedByModule, kTimedByGateway}) {
      INFO(std::string(kind.name), ", relay ", relay);
      Shutter shutter(relay, kind);
      shutter.close();
      for (int move = 0; move < 20; ++move) {
        const int target = 10 + shutter.world.below(80);
        REQUIRE(shutter.go_to(target) == Outcome::ok);
        const bool is_stopped = move % 4 == 3;
        if (is_stopped) shutter.run(700ms);
        if (is_stopped) CHECK(shutter.order("STOP") == Outcome::ok);
        shutter.await_rest();
        CHECK(shutter.error() <= 3);
        CHECK((is_stopped || std::abs(shutter.truth() - target) <= 3));
      }
    }
  }
}

TEST_CASE("a cover takes a position only once a move to an end has shown where it is") {
  Shutter shutter(kTimedByModule);
  CHECK(shutter.state() == "null");
  CHECK(shutter.go_to(50) == Outcome::wrong_state);
  CHECK(shutter.writes.empty());
  CHECK(shutter.order("OPEN") == Outcome::ok);
  CHECK(shutter.state() == "opening");
  shutter.await_rest();
  CHECK(shutter.seconds_on(0) == doctest::Approx(22));
  CHECK(shutter.state() == "open");
  CHECK(shutter.go_to(50) == Outcome::ok);
  shutter.await_rest();
  CHECK(shutter.state() == "stopped");
}

TEST_CASE("a cover's position is stored, and is unknown after a crash in motion") {
  for (const size_t relay : {kTimedByModule, kTimedByGateway}) {
    INFO("relay ", relay);
    Shutter shutter(relay);
    shutter.close();
    shutter.go_to(30);
    shutter.await_rest();
    shutter.run(1s);
    shutter.crash_and_start();
    CHECK(shutter.error() <= 1);

    shutter.order("OPEN");
    shutter.run(2s);
    shutter.gateway.stop();
    shutter.run(1s);
    CHECK(!shutter.is_moving());
    shutter.start();
    CHECK(shutter.error() <= 1);

    shutter.go_to(60);
    shutter.crash_and_start();
    shutter.await_rest();
    CHECK(shutter.state() == "null");
    CHECK(is_null(shutter.gateway.value("cover_position")));
  }
}

TEST_CASE("a move while the store cannot be read replaces the position in it") {
  for (const bool moves : {false, true}) {
    Shutter shutter(kTimedByModule);
    shutter.close();
    shutter.run(1s);
    shutter.gateway.store.suffer(StoreModel::Trouble::locked, 15s);
    shutter.crash_and_start();
    if (moves) CHECK(shutter.order("OPEN") == Outcome::ok);
    shutter.run(3s);
    shutter.order("STOP");
    shutter.run(15s);
    CHECK(shutter.state() == (moves ? "null" : "closed"));
  }
}

TEST_CASE("a cover's motor stops on time if the gateway dies") {
  Shutter shutter(kTimedByModule);
  shutter.close();
  shutter.go_to(50);
  shutter.gateway.restart_wait = 1h;
  shutter.gateway.crash();
  shutter.await_rest();
  CHECK(shutter.truth() == doctest::Approx(50));
}

TEST_CASE("a run that is too long for the module's timer is ended by the gateway") {
  Shutter shutter(kTimedByModule, kTcp, 100s);
  shutter.close();
  shutter.go_to(80);
  shutter.await_rest();
  CHECK(shutter.truth() == doctest::Approx(80).epsilon(0.01));
  CHECK(shutter.error() <= 1);
}

TEST_CASE("a cover that reverses waits for the pause, and a new target in its direction does not stop it") {
  for (const size_t relay : {kTimedByModule, kTimedByGateway}) {
    INFO("relay ", relay);
    Shutter shutter(relay);
    shutter.close();
    shutter.go_to(40);
    shutter.run(3s);
    CHECK(shutter.go_to(70) == Outcome::ok);
    shutter.run(8s);
    CHECK(shutter.go_to(20) == Outcome::ok);
    CHECK(shutter.seconds_on(relay) > 11);
    CHECK(shutter.device.relays[relay + 1].on_since - shutter.device.relays[relay].last_on >= kReversingPause);
    shutter.await_rest();
    CHECK(shutter.truth() == doctest::Approx(20).epsilon(0.05));
  }
}

TEST_CASE("a new target does not hide that a motor has stopped unseen") {
  for (const size_t relay : {kTimedByModule, kTimedByGateway}) {
    Shutter shutter(relay);
    shutter.close();
    shutter.go_to(90);
    shutter.run(1s);
    shutter.mute(1);
    shutter.device.switch_relay(relay, false);
    shutter.run(1s);
    shutter.mute(0);
    shutter.go_to(60);
    shutter.await_rest();
    CHECK((shutter.state() == "null" || shutter.error() <= 3));
  }
}

TEST_CASE("a module that now and then acts late on a write does not make the position wrong") {
  Shutter shutter(kTimedByGateway, kTcp, 10s);
  shutter.close();
  shutter.wire.fault_for = [](std::string_view request) {
    return write_in(request) && write_in(request)->value == 0 ? Fault::slow_write : Fault::none;
  };
  for (int target = 10; target <= 80; target += 10) {
    shutter.go_to(target);
    shutter.await_rest();
    CHECK((shutter.state() == "null" || shutter.error() <= 3));
  }
}

TEST_CASE("the module's timer is not believed after a power cut") {
  Shutter shutter(kTimedByModule);
  shutter.close();
  shutter.go_to(30);
  shutter.run(2s);
  shutter.device.cut_power(4s);
  shutter.run(15s);
  CHECK(shutter.state() == "null");
}

TEST_CASE("STOP wins, however soon it follows an order") {
  for (const size_t relay : {kTimedByModule, kTimedByGateway}) {
    for (const Millis after : {0ms, 2ms, 8ms, 20ms, 50ms, 300ms, 520ms, 560ms}) {
      INFO("relay ", relay, ", after ", after.count());
      Shutter shutter(relay);
      shutter.order("OPEN");
      shutter.run(1s);
      Outcome reversal = Outcome::busy;
      Outcome stop = Outcome::busy;
      shutter.send("CLOSE", reversal);
      shutter.world.after(after, [&] { shutter.send("STOP", stop); });
      const TimePoint stopped = shutter.world.now() + after;
      shutter.run(5s);
      CHECK(stop == Outcome::ok);
      CHECK((reversal == Outcome::superseded || (reversal == Outcome::ok && after > kReversingPause)));
      CHECK(!shutter.is_moving());
      CHECK(shutter.device.relays[relay + 1].on_since <= stopped);
    }
  }
}

TEST_CASE("a button that toggles a cover opens, stops, closes and stops it") {
  Shutter shutter(kTimedByModule);
  shutter.close();
  for (const std::string expected : {"opening", "stopped", "closing", "stopped", "opening"}) {
    shutter.press(1);
    CHECK(shutter.state() == expected);
    if (expected == "opening") shutter.run(5s);
  }
  CHECK(shutter.rule_events() == Texts(5, R"(cover="TOGGLE" by m2/di2)"));
}

TEST_CASE("a gate takes OPEN only when closed and CLOSE only when open, and gets no pulse to stay") {
  Garage gate;
  CHECK(gate.state() == "closed");
  CHECK(gate.order("CLOSE") == Outcome::ok);
  CHECK(gate.pulses() == 0);
  CHECK(gate.order("OPEN") == Outcome::ok);
  CHECK(gate.state_once_contact_is(false) == "opening");
  CHECK(gate.order("CLOSE") == Outcome::wrong_state);
  CHECK(gate.order("STOP") != Outcome::ok);
  gate.run(10s);
  CHECK(gate.state() == "open");
  CHECK(gate.order("OPEN") == Outcome::ok);
  CHECK(gate.pulses() == 1);
  CHECK(gate.order("CLOSE") == Outcome::ok);
  CHECK(gate.state_once_contact_is(false) == "closing");
  CHECK(gate.state_once_contact_is(true) == "closed");
  CHECK(gate.pulses() == 2);
}

TEST_CASE("two OPENs at once give a gate one pulse") {
  Garage gate;
  Outcome first = Outcome::busy;
  Outcome second = Outcome::busy;
  gate.send("OPEN", first);
  gate.send("OPEN", second);
  gate.run(3s);
  CHECK(first == Outcome::ok);
  CHECK(second == Outcome::wrong_state);
  CHECK(std::ranges::count(gate.writes, "5:0=1") == 1);
}

TEST_CASE("a gate whose contact does not show the move is null, with a warning, until it does") {
  Garage gate;
  CHECK(gate.order("OPEN") == Outcome::ok);
  gate.run(11s);
  CHECK(gate.state() == "null");
  CHECK(gate.gateway.module().snapshot().status->warnings.size() == 1);
  CHECK(gate.order("OPEN") == Outcome::wrong_state);
  CHECK(gate.order("TOGGLE") == Outcome::ok);
  CHECK(gate.state_once_contact_is(false) == "opening");
  CHECK(gate.gateway.module().snapshot().status->warnings.empty());
}

}  // namespace io2mqtt::polling::model
