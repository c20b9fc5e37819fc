#pragma once

#include <doctest/doctest.h>

#include "polling/model/gateway_model.hpp"

namespace io2mqtt::polling::model {

inline const WireKind& kTcp = kWireKinds[0];
inline const WireKind& kRtuLine = kWireKinds[3];

inline constexpr Millis kMaxOn = 3s;              ///< Of do2 and do3.
inline constexpr Millis kInterlockPause = 200ms;  ///< Between do3 and do4, which the gateway times.
inline constexpr Seconds kFailsafeAfter = 2s;     ///< do1 goes off, and do4 on.

inline std::map<std::string, PointOptions> guarded_points() {
  return {{"do1", {.guards = {.failsafe = Failsafe{false, kFailsafeAfter}}}},
          {"do2", {.guards = {.max_on = kMaxOn}}},
          {"do3", {.guards = {kMaxOn, {}, "motor", kInterlockPause, true}}},
          {"do4", {.guards = {{}, Failsafe{true, kFailsafeAfter}, "motor", kInterlockPause, true}}}};
}

/// A gateway whose modules are online, and a record of what it has written since.
struct Site {
  explicit Site(const WireKind& kind, int units = 1, const ModuleSpec& spec = {})
      : wire(world, kind, units), gateway(world, wire, spec) {
    wire.sent = [this](std::string_view request) {
      if (const auto write = write_in(request)) {
        writes.push_back(fmt::format("{}:{}={}", static_cast<int>(request[1]), write->address, write->value));
        written_at = world.now();
      }
    };
  }

  Site& start() {
    REQUIRE(gateway.run_until([this] { return gateway.all_online(); }));
    gateway.published = [this](const Module& module) { went_offline = went_offline || !module.is_online(); };
    return *this;
  }

  void run(Duration span) { gateway.run_until(world.now() + span); }

  /// The next request that `fits` gets the fault.
  void once(Fault fault, const std::function<bool(std::string_view)>& fits) {
    wire.fault_for = [fault, fits, done = false](std::string_view request) mutable {
      return fits(request) && !std::exchange(done, true) ? fault : Fault::none;
    };
  }

  World world{1};
  WireModel wire;
  GatewayModel gateway;
  DeviceModel& device = wire.device(1);
  std::vector<std::string> writes;
  TimePoint written_at;
  bool went_offline = false;
};

using Texts = std::vector<std::string>;

inline bool is_write(std::string_view request) { return write_in(request).has_value(); }

inline auto reads(uint16_t address) {
  return [address](std::string_view request) { return request[1] == 3 && static_cast<uint8_t>(request[3]) == address; };
}

inline std::string exception_to(std::string_view request, int code) {
  return {request[0], static_cast<char>(request[1] | 0x80), static_cast<char>(code)};
}

}  // namespace io2mqtt::polling::model
