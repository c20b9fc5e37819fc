#pragma once

#include <algorithm>
#include <map>
#include <optional>
#include <string>
#include <variant>

#include "device/profile/guards.hpp"
#include "device/profile/signal_keys.hpp"
#include "util/ip.hpp"
#include "util/time.hpp"

namespace io2mqtt {
inline namespace device {

enum class Framing : uint8_t { tcp, rtu, ascii };
enum class Parity : uint8_t { none, even, odd, mark, space };

/// The gateway dials the module.
struct Dialled {
  std::string host;
  uint16_t port = 502;
  Framing framing = Framing::tcp;
  auto operator<=>(const Dialled&) const = default;
};

/// The module dials the gateway. At least one of the three is set.
struct DialIn {
  std::optional<uint32_t> serial_number;
  std::optional<IpAddress> host;
  std::string greeting{};  ///< The bytes that it sends first, or empty.
  auto operator<=>(const DialIn&) const = default;
};

struct OnBus {
  std::string bus;
  auto operator<=>(const OnBus&) const = default;
};

/// Modules with equal routes share one link.
using Route = std::variant<Dialled, DialIn, OnBus>;

/// What the configuration changes about one point of a profile.
struct PointOptions {
  std::optional<std::string> label;
  std::optional<std::string> unit;
  std::optional<std::string> device_class;
  std::optional<double> scale;
  std::optional<double> offset;
  std::optional<double> deadband;
  std::optional<double> max_hz;
  std::optional<bool> enabled;
  std::optional<bool> writable;
  std::optional<bool> invert;
  std::optional<bool> events;
  std::optional<uint8_t> precision;
  std::optional<Millis> poll;
  std::optional<Seconds> reset_after;
  RelayGuards guards{};
  std::optional<Range> range;
  std::optional<double> factor;
  std::optional<Interval> valid;
  std::optional<Millis> debounce;
  /// Given as `false`, it holds nothing, and takes a profile's gestures away.
  std::optional<std::optional<GestureTimes>> gestures;
  auto operator<=>(const PointOptions&) const = default;
};

/// One entry of a module's `derived`.
struct DerivedSpec {
  Formula formula;
  PointOptions options{};
  auto operator<=>(const DerivedSpec&) const = default;
};

struct Timing {
  Millis poll{100};
  Millis timeout{1000};
  Seconds refresh{60};
  Millis min_interval{0};  ///< The least time between two `state` messages.
  Millis gap{0};           ///< Silence before each request.
  bool operator==(const Timing&) const = default;
};

/// How long after its timeout a request may still be carried out or answered, since a serial server or a proxy held it.
inline Duration longest_hold(Duration timeout) { return std::max<Duration>(5s, 4 * timeout); }

/// One entry of `modules`, with the defaults filled in.
struct ModuleSpec {
  std::string name;
  Route route;
  /// Unset: 1, or for a module that dials in, the `unit_id` of the listener that it reaches.
  std::optional<uint8_t> unit_id;
  std::string model;                      ///< As its profile spells it. Empty: whatever the module says that it is.
  std::optional<uint32_t> serial_number;  ///< Any other module at its address stays offline.
  Timing timing;
  Millis connect_delay{0};
  bool all_points = false;
  std::map<std::string, PointOptions> points;
  std::map<std::string, DerivedSpec> derived;
  bool check_transaction_id = true;
  bool setup = false;  ///< Whether the profile's `setup` is written after each connect.
  // Of a module on a bus. Where a line setting is not given, the bus's holds.
  std::string bus_device;  ///< The path of the bus's serial port.
  Framing bus_framing = Framing::rtu;
  std::optional<uint32_t> baud;
  std::optional<Parity> parity;
  std::optional<uint8_t> stop_bits;
  bool operator==(const ModuleSpec&) const = default;
};

}  // namespace device
}  // namespace io2mqtt
