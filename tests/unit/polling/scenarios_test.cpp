// One sequence each, in simulated time.
#include <doctest/doctest.h>

#include <algorithm>

#include "polling/site.hpp"

namespace io2mqtt::polling::model {

TEST_CASE("a late reply to a bridge's client is not taken for a counter") {
  for (const WireKind& kind : kWireKinds) {
    for (const Fault fault : {Fault::late, Fault::late_and_deaf}) {
      Site site(kind);
      site.wire.late_by = 1000ms;
      site.device.count(1000);
      site.start().once(fault, reads(kForeignRegister));
      site.gateway.published = [&](const Module&) { CHECK((site.gateway.value("count") == Value(int64_t{1000}))); };
      site.gateway.forward({1, 3, 0, kForeignRegister, 0, 1},
                           [](const std::string& reply) { CHECK(reply[2] == 0x0B); });
      site.run(20s);
      CHECK(site.gateway.all_online());
    }
  }
}

TEST_CASE("a reply that overtakes the order of the requests is not used") {
  Site site(kRtuLine);
  site.start().once(Fault::lost_reply, reads(kForeignRegister));
  site.gateway.forward({1, 3, 0, kForeignRegister, 0, 1}, [](const std::string&) {});
  site.run(2s);
  site.wire.reply_for = [done = false](std::string_view request) mutable -> std::optional<std::string> {
    if (!reads(kValueRegisters[0])(request) || std::exchange(done, true)) return std::nullopt;
    return std::string{1, 3, 2, 0x70, 0};
  };
  site.gateway.published = [&](const Module&) { CHECK((site.gateway.value("v1") != Value(int64_t{0x7000}))); };
  site.device.versions[0] = 1;
  site.run(2s);
  CHECK((site.gateway.value("v1") == Value(int64_t{tag_of(1, kValueRegisters[0]) + 1})));
}

TEST_CASE("the pulses in a late reply to a read that cleared them are counted") {
  for (const WireKind& kind : kWireKinds) {
    CAPTURE(kind.name);
    Site site(kind);
    site.device.clears_on_read = true;
    site.start().run(1s);
    site.wire.fault_for = [&, done = false](std::string_view request) mutable {
      if (!reads(kCounterRegister)(request) || std::exchange(done, true)) return Fault::none;
      site.device.count(7);
      site.world.after(20ms, [&] { site.device.count(2); });
      return Fault::late;
    };
    site.wire.late_by = 600ms;
    site.run(30s);
    CHECK((site.gateway.value("count") == Value(int64_t{9})));
  }
}

TEST_CASE("another unit's reply is dropped, and a server that always answers as 0 or 255 works") {
  for (const int answers_as : {2, 0, 255}) {
    Site site(kTcp);
    site.wire.reply_for = [&](std::string_view request) {
      return static_cast<char>(answers_as) + site.device.answer(request).substr(1);
    };
    CHECK(site.gateway.run_until([&] { return site.gateway.all_online(); }, 10s) == (answers_as != 2));
    if (answers_as == 2) CHECK(site.gateway.module().snapshot().status->error.find("from unit 2") != std::string::npos);
  }
}

TEST_CASE("a module that is busy after each write confirms a command of two, and stays online") {
  Site site(kTcp);
  TimePoint busy_until;
  site.start().wire.reply_for = [&](std::string_view request) -> std::optional<std::string> {
    if (site.world.now() < busy_until) return exception_to(request, 6);
    if (is_write(request)) busy_until = site.world.now() + 200ms;
    return std::nullopt;
  };
  CHECK(site.gateway.command(R"({"do1": true, "do2": true})").outcome == Outcome::ok);
  busy_until = site.world.now() + 20s;
  site.run(25s);
  CHECK(site.writes == Texts{"5:0=1", "5:1=1"});
  CHECK(!site.went_offline);
  CHECK((site.gateway.value("do2") == Value(true)));
}

TEST_CASE("an exception to the read that tries an idle connection does not make a command fail as offline") {
  Site site(kTcp, 1, {.timing = {.poll = 1h}});
  site.start().run(10s);
  site.once(Fault::failure, [](std::string_view request) { return !is_write(request); });
  CHECK(site.gateway.command(R"({"do3": true})").outcome == Outcome::ok);

  site.run(10s);
  site.wire.reply_for = [](std::string_view request) { return std::optional(exception_to(request, 6)); };
  CHECK(site.gateway.command(R"({"do3": false})").outcome == Outcome::rejected);
  CHECK(site.writes == Texts{"5:2=1", "5:2=0"});

  // This one comes from a gateway in between, whose module is silent.
  site.run(10s);
  site.wire.reply_for = [](std::string_view request) { return std::optional(exception_to(request, 0x0B)); };
  CHECK(site.gateway.command(R"({"do3": false})").outcome == Outcome::offline);
  CHECK(site.writes.size() == 2);
}

TEST_CASE("blocks that keep failing are null and named, and the rest works") {
  for (const WireKind& kind : {kTcp, kRtuLine}) {
    for (const Fault fault : {Fault::failure, Fault::lost_request, Fault::closed_before}) {
      if (kind.serial && fault == Fault::closed_before) continue;
      Site site(kind);
      site.start().wire.fault_for = [&](std::string_view request) {
        return reads(kValueRegisters[0])(request) || reads(kValueRegisters[1])(request) ? fault : Fault::none;
      };
      site.run(100s);
      CHECK(!site.went_offline);
      CHECK((is_null(site.gateway.value("v1")) && is_null(site.gateway.value("v2")) &&
             !is_null(site.gateway.value("v3"))));
      CHECK(site.gateway.module().snapshot().status->warnings.at(0).starts_with("v1, v2: null"));
      CHECK(site.gateway.command(R"({"do1": true})").outcome == Outcome::ok);

      site.wire.fault_for = [](std::string_view) { return Fault::none; };
      site.run(35s);
      CHECK((!is_null(site.gateway.value("v1")) && !is_null(site.gateway.value("v2"))));
      CHECK(site.gateway.module().snapshot().status->warnings.empty());
    }
  }
}

TEST_CASE("a module without functions 5 and 6 is written with 15 and 16 from then on") {
  Site site(kTcp);
  site.device.only_writes_multiple = true;
  site.start();
  for (const char* command :
       {R"({"do3": true})", R"({"do3": false})", R"({"do1_pulse_ms": 7})", R"({"do1_pulse_ms": 8})"}) {
    CHECK(site.gateway.command(command).outcome == Outcome::ok);
  }
  CHECK(site.writes == Texts{"5:2=1", "15:2=1", "15:2=0", "6:140=7", "16:140=7", "16:140=8"});
}

TEST_CASE("what an exception or an odd echo means for a write is settled by reading") {
  Site site(kTcp);
  site.start().once(Fault::failure_after, is_write);
  CHECK(site.gateway.command(R"({"do1": true})").outcome == Outcome::ok);
  site.once(Fault::failure, is_write);
  CHECK(site.gateway.command(R"({"do2": true})").outcome == Outcome::rejected);

  site.wire.reply_for = [](std::string_view request) {
    return is_write(request) ? std::optional(exception_to(request, 0x80)) : std::nullopt;
  };
  const Result refused = site.gateway.command(R"({"do2": true})");
  CHECK((refused.outcome == Outcome::rejected && refused.message.find("exception 128") != std::string::npos));

  site.wire.reply_for = [&](std::string_view request) -> std::optional<std::string> {
    if (!is_write(request)) return std::nullopt;
    return site.device.answer(std::string(request.substr(0, 4)) + std::string{0, 100});
  };
  const Result clamped = site.gateway.command(R"({"do1_pulse_ms": 5000})");
  CHECK((clamped.outcome == Outcome::not_confirmed && clamped.message.ends_with("reads back as 100")));
}

TEST_CASE("a device that closes after each reply is polled, and gets each write once") {
  for (const WireKind& kind : {kTcp, kWireKinds[2]}) {
    Site site(kind);
    site.wire.replies_per_connection = 1;
    site.start();
    for (int round = 0; round < 5; ++round) {
      CHECK(site.gateway.command(R"({"do3": "toggle"})").outcome == Outcome::ok);
      site.run(round * 1s);
    }
    CHECK(site.writes == Texts{"5:2=1", "5:2=0", "5:2=1", "5:2=0", "5:2=1"});
    CHECK(!site.went_offline);
  }
}

TEST_CASE("a pulse that is acknowledged and never closes the relay is not confirmed") {
  Site site(kTcp);
  site.device.relays_stick = true;
  const Result result = site.start().gateway.command(R"({"do1": {"pulse_ms": 500}})");
  CHECK((result.outcome == Outcome::not_confirmed && result.confirmed.empty() && result.unconfirmed == Texts{"do1"}));
}

TEST_CASE("a connection that ends between two points leaves a result that names the first") {
  Site site(kTcp);
  site.start().wire.fault_for = [&](std::string_view) {
    site.wire.refuses_connections = site.device.relays[0].on;
    return site.wire.refuses_connections ? Fault::closed_before : Fault::none;
  };
  const Result result = site.gateway.command(R"({"do1": {"pulse_ms": 5000}, "do2": true})");
  CHECK((result.outcome == Outcome::outcome_unknown && result.unconfirmed == Texts{"do1"}));
  CHECK(site.writes == Texts{"6:140=5000", "5:0=1"});
}

TEST_CASE("a power cut before a pulse's ON leaves no OFF to send") {
  Site site(kTcp);
  site.device.relays[0].power_on = true;
  site.start().once(Fault::power_cut_after, is_write);
  CHECK(site.gateway.command(R"({"do1": {"pulse_ms": 500}})").outcome != Outcome::ok);
  site.run(30s);
  CHECK(site.writes == Texts{"6:140=500", "6:140=0"});
  CHECK(site.device.relays[0].on);
}

TEST_CASE("a pulse's OFF never comes early, whatever a crash and the wall clock do") {
  for (const Duration step : {Duration(24h), Duration(-24h)}) {
    Site site(kTcp);
    site.device.has_timers = false;
    CHECK(site.start().gateway.command(R"({"do1": {"pulse_ms": 20000}})").outcome == Outcome::ok);
    const TimePoint on = site.device.relays[0].on_since;
    site.run(5s);
    site.gateway.step_wall_clock(step);
    site.gateway.crash();
    site.gateway.run_until([&] { return !site.device.relays[0].on; });
    CHECK((site.world.now() - on >= 20s && site.world.now() - on < 20200ms));
  }
}

TEST_CASE("a pulse time that cannot be put back does not hold up the user's OFF, and never shows") {
  Site site(kTcp);
  site.device.has_timers = false;
  site.start().gateway.published = [&](const Module&) {
    CHECK((site.gateway.value("do1_pulse_ms") == Value(int64_t{0})));
  };
  CHECK(site.gateway.command(R"({"do1": {"pulse_ms": 60000}})").outcome == Outcome::ok);
  site.wire.reply_for = [](std::string_view request) {
    return request[1] == 6 ? std::optional(exception_to(request, 3)) : std::nullopt;
  };
  CHECK(site.gateway.command(R"({"do1": false})").outcome == Outcome::ok);
  CHECK(!site.device.relays[0].on);
}

TEST_CASE("a module that is swapped in the middle of a command gets none of its writes") {
  Site site(kTcp);
  site.start().wire.fault_for = [&](std::string_view) {
    if (!site.device.relays[2].on || site.device.name == "OTHER") return Fault::none;
    site.device.name = "OTHER";
    return Fault::closed_before;
  };
  const Result result = site.gateway.command(R"({"do3": true, "do4": true})");
  CHECK((result.outcome == Outcome::outcome_unknown && result.unconfirmed == Texts{"do3"}));
  CHECK(site.writes == Texts{"5:2=1"});
}

TEST_CASE("a module that answers a retried read in another's place gets no write that rests on that read") {
  for (const bool is_setup : {false, true}) {
    CAPTURE(is_setup);
    ModuleSpec spec;
    spec.setup = is_setup;
    Site site(kTcp, 1, spec);
    if (!is_setup) site.start();
    site.wire.fault_for = [&](std::string_view request) {
      if (!reads(kSharedRegister)(request) || site.device.name == "OTHER") return Fault::none;
      site.device.name = "OTHER";
      return Fault::closed_before;
    };
    if (!is_setup) CHECK(site.gateway.command(R"({"do6": "toggle"})").outcome == Outcome::offline);
    site.run(10s);
    CHECK(site.writes.empty());
    CHECK((site.gateway.all_online() && site.gateway.module().snapshot().status->layout->model == "other"));
  }
}

TEST_CASE("on a full serial line a result takes at most four exchanges, and of twenty commands none expires") {
  Site site(kRtuLine, 4, {.timing = {.poll = 1ms}});
  site.start();
  for (int round = 0; round < 20; ++round) {
    site.run(site.world.between(0ms, 300ms));
    unsigned taken = 0;
    site.world.after(7ms, [&] {
      site.gateway.submit(2, {{"do3", round % 2 == 0}}, [&, first = site.wire.requests](const Result& result) {
        taken = result.outcome == Outcome::ok ? 1 + site.wire.requests - first : 99;
      });
    });
    site.gateway.run_until([&] { return taken > 0; });
    CHECK(taken <= 4);
  }
  int confirmed = 0;
  for (int command = 0; command < 20; ++command) {
    site.gateway.submit(1 + command % 4, {{"do4", command % 8 < 4}},
                        [&](const Result& result) { confirmed += result.outcome == Outcome::ok ? 1 : 0; });
  }
  site.run(6s);
  CHECK(confirmed == 20);
}

TEST_CASE("a pulse time that is set during a pulse is kept if the module took it, also after a crash") {
  for (const bool refused : {false, true}) {
    Site site(kTcp);
    CHECK(site.start().gateway.command(R"({"do1": {"pulse_ms": 2000}})").outcome == Outcome::ok);
    if (refused) site.once(Fault::failure, is_write);
    CHECK(site.gateway.command(R"({"do1_pulse_ms": 700})").outcome == (refused ? Outcome::rejected : Outcome::ok));
    site.gateway.crash();
    site.run(10s);
    CHECK(site.device.relays[0].pulse_ms == (refused ? 0 : 700));
  }
}

TEST_CASE("a copy of a reply that cleared a counter is not counted, however long it lay unread") {
  Site site(kRtuLine, 1, {.timing = {.poll = 1s}});
  site.device.clears_on_read = true;
  site.start().wire.fault_for = [&, asked = 0](std::string_view request) mutable {
    if (!reads(kCounterRegister)(request)) return Fault::none;
    if (++asked == 2) site.device.count(3);
    return asked == 1 ? Fault::lost_request : asked == 2 ? Fault::doubled : Fault::none;
  };
  site.run(30s);
  CHECK((site.gateway.value("count") == Value(int64_t{3})));
}

TEST_CASE("late replies from before the gateway started are not given to a client") {
  Site site(kRtuLine);
  REQUIRE(site.wire.open(1s));
  modbus::Client earlier(site.wire, modbus::libmodbus_codec(), 0);
  modbus::Client later(site.wire, modbus::libmodbus_codec(), 0);
  const modbus::Target target{1, Framing::rtu, site.wire.timeout};
  site.wire.late_by = 2300ms;
  site.once(Fault::late, reads(kValueRegisters[0]));
  for (const uint16_t address : kValueRegisters) CHECK(!earlier.read(target, {Table::holding, address, 1}));
  const std::string request{1, 3, 0, kForeignRegister, 0, 1};
  CHECK(later.forward(target, request, [] { return true; }) == site.device.answer(request));
}

TEST_CASE("a copy of a reply that comes after other replies is not taken for another block's") {
  Site site(kRtuLine);
  site.start().wire.reply_for = [&, done = false](std::string_view request) mutable -> std::optional<std::string> {
    if (!reads(kValueRegisters[2])(request) || std::exchange(done, true)) return std::nullopt;
    return site.device.answer(std::string{1, 3, 0, kValueRegisters[0], 0, 1});
  };
  const Value right = site.gateway.value("v3");
  site.gateway.published = [&](const Module&) { CHECK((site.gateway.value("v3") == right)); };
  site.device.versions[1] = 1;
  site.run(2s);
  CHECK((site.gateway.value("v2") == Value(int64_t{tag_of(1, kValueRegisters[1]) + 1})));
}

TEST_CASE("a command for an idle connection that has died goes out on a new one") {
  Site site(kTcp, 1, {.timing = {.poll = 1h}});
  site.start().run(10s);
  site.wire.fault_for = [&, dead = site.wire.connections](std::string_view) {
    return site.wire.connections == dead ? Fault::lost_request : Fault::none;
  };
  CHECK(site.gateway.command(R"({"do3": true})").outcome == Outcome::ok);
  CHECK(site.writes == Texts{"5:2=1"});
}

TEST_CASE("a device that closes after each reply gets no write once it has been swapped") {
  Site site(kTcp);
  site.wire.replies_per_connection = 1;
  site.start().run(3s);
  site.device.name = "OTHER";
  site.run(3s);
  CHECK(site.gateway.command(R"({"do3": true})").outcome != Outcome::ok);
  CHECK(site.writes.empty());
}

}  // namespace io2mqtt::polling::model
