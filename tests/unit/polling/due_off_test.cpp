// What may and may not keep an OFF from its time, in simulated time.
#include <doctest/doctest.h>

#include "polling/site.hpp"

namespace io2mqtt::polling::model {
namespace {

/// A serial server holds the next write for so long, and passes no reply on.
void hold_next_write(Site& site, Duration held) {
  site.wire.reply_for = [&site, held, done = false](std::string_view request) mutable -> std::optional<std::string> {
    if (!is_write(request) || std::exchange(done, true)) return std::nullopt;
    site.device.answer(request, held);
    return "";
  };
}

/// The device acknowledges each write of the address, and does nothing.
void ignore_writes_of(Site& site, uint16_t address) {
  site.wire.reply_for = [address](std::string_view request) {
    const auto write = write_in(request);
    return write && write->address == address ? std::optional(std::string(request)) : std::nullopt;
  };
}

}  // namespace

TEST_CASE("a neighbour's held write that switches a relay on again after its time limit is undone at once") {
  Site site(kTcp, 1, {.points = {{"do6", {.guards = {.max_on = kMaxOn}}}}});
  const DeviceModel::Relay& pump = site.start().device.relays[5];
  CHECK(site.gateway.command(R"({"do6": true})").outcome == Outcome::ok);
  site.run(1s);
  hold_next_write(site, 3500ms);
  CHECK(site.gateway.command(R"({"do5": true})").outcome == Outcome::outcome_unknown);
  REQUIRE(site.gateway.run_until([&] { return !pump.on; }));
  REQUIRE(site.gateway.run_until([&] { return pump.on; }));
  site.run(500ms);
  CHECK(!pump.on);
}

TEST_CASE("an ON that was carried out late is timed from the end of its doubt, however late it is seen") {
  Site site(kTcp, 1, {.points = {{"do2", {.guards = {.max_on = 60s}}}}});
  hold_next_write(site.start(), 3s);
  CHECK(site.gateway.command(R"({"do2": true})").outcome == Outcome::outcome_unknown);
  site.run(1s);
  site.wire.refuses_connections = true;
  site.wire.close();
  site.run(2min);
  REQUIRE(site.device.relays[1].on);
  site.wire.refuses_connections = false;
  site.run(3s);
  CHECK(!site.device.relays[1].on);
}

TEST_CASE("a write that does not read back holds up no OFF of another relay") {
  Site site(kTcp, 1, {.points = guarded_points()});
  site.wire.timeout = 3s;
  CHECK(site.start().gateway.command(R"({"do4": {"pulse_ms": 500}})").outcome == Outcome::ok);
  const TimePoint on = site.written_at;
  ignore_writes_of(site, 0);
  CHECK(site.gateway.command(R"({"do1": true})").outcome == Outcome::not_confirmed);
  REQUIRE(!site.device.relays[3].on);
  CHECK((site.device.relays[3].last_on - on) / 1ms < 600);
}

TEST_CASE("a relay that sticks holds up no OFF of another") {
  Site site(kTcp, 1, {.points = guarded_points()});
  site.wire.timeout = 3s;
  CHECK(site.start().gateway.command(R"({"do2": true})").outcome == Outcome::ok);
  site.run(500ms);
  CHECK(site.gateway.command(R"({"do3": true})").outcome == Outcome::ok);
  ignore_writes_of(site, 1);
  site.run(kMaxOn + 200ms);
  CHECK((site.device.relays[1].on && !site.device.relays[2].on));
}

TEST_CASE("an ON that is superseded leaves the OFF of its write group to be written") {
  Site site(kTcp, 1, {.points = {{"do8", {.guards = {.failsafe = Failsafe{false, 1s}}}}}});
  site.device.switch_relay(6, true);
  site.start().gateway.set_broker(false);
  site.run(700ms);
  site.gateway.store.suffer(StoreModel::Trouble::slow, 10s);
  CHECK(site.gateway.command(R"({"do8": true, "do7": false})").outcome == Outcome::superseded);
  CHECK((!site.device.relays[6].on && !site.device.relays[7].on));
}

TEST_CASE("a stop sends its OFFs before it tries the units that are mute, and leaves theirs pending") {
  Site site(kRtuLine, 3, {.points = {{"do1", {.guards = {.off_at_stop = true}}}}});
  for (DeviceModel& device : site.wire.devices) device.switch_relay(0, true);
  site.start().wire.fault_for = [](std::string_view request) {
    return request[0] == 3 ? Fault::none : Fault::lost_request;
  };
  site.run(20s);
  site.gateway.stop();
  REQUIRE(site.gateway.run_until([&] { return !site.gateway.is_running(); }));
  CHECK((site.device.relays[0].on && !site.wire.device(3).relays[0].on));
  site.wire.fault_for = [](std::string_view) { return Fault::none; };
  site.run(10s);
  CHECK((!site.device.relays[0].on && !site.wire.device(2).relays[0].on));
}

}  // namespace io2mqtt::polling::model
