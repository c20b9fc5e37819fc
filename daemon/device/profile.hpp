#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace io2mqtt::inline device {

enum class Kind : uint8_t { input, relay, value, counter, setting };
/// The words that profiles and `info` use.
inline constexpr std::array<std::string_view, 5> kKindNames{"di", "do", "value", "counter", "setting"};
enum class Table : uint8_t { coil, discrete, holding, input };
enum class Type : uint8_t { boolean, u16, i16, u32, i32, u64, i64, f32, f64, string };
/// Where the bytes of a value, A the highest, lie on the wire.
enum class Order : uint8_t { abcd, cdab, badc, dcba };

/// One named thing that a device has. A profile gives the defaults, and a module's `points` may override some.
struct Point {
  std::string name;
  Kind kind = Kind::value;
  Table table = Table::holding;
  uint16_t address = 0;
  Type type = Type::u16;  ///< boolean for every input and relay, for the bit tables, and with `bit`.
  Order order = Order::abcd;
  std::optional<uint8_t> bit;        ///< 0, the lowest, to 15.
  uint16_t length = 0;               ///< Of a string, in registers.
  std::optional<Table> write_table;  ///< Where it is written, at the same address, if not where it is read.

  std::string label;
  std::string unit;
  std::string device_class;
  double scale = 1;
  double offset = 0;
  double deadband = 0;        ///< In published units, as are min and max.
  std::optional<double> min;  ///< What a command may ask for. A latch, which can only be cleared, has max 0.
  std::optional<double> max;
  double max_hz = 10000;  ///< Of a counter.

  bool enabled = true;      ///< False for an optional point.
  bool writable = false;    ///< For a counter: its total can be set.
  bool unlockable = false;  ///< Of a value that is not writable: the configuration may make it so.
  bool invert = false;
  bool events = true;  ///< Of an input.

  // Names of related points, or empty.
  std::string pulse_time;     ///< A relay's pulse-time setting, in milliseconds.
  std::string power_on;       ///< A relay's power-on setting.
  std::string rises;          ///< The counter of an input's rising edges.
  std::string falls;          ///< The counter of an input's falling edges.
  std::string clear_on_read;  ///< The setting that makes a counter clear when it is read.

  /// How many registers, or bits of a bit table, it takes.
  uint16_t width() const;
  bool is_number() const { return type != Type::boolean && type != Type::string; }
  bool operator==(const Point&) const = default;
};

struct Profile {
  std::string model;
  std::string manufacturer;
  std::string identity;     ///< The name in registers 11 to 15. Empty: the device is not identified.
  uint16_t max_gap = 0;     ///< How many unused addresses one request may read across.
  uint16_t max_read = 125;  ///< The most registers that the device gives in one request.
  std::vector<Point> points;

  const Point* find(std::string_view name) const;
  bool operator==(const Profile&) const = default;
};

/// The built-in profiles and the user's own.
struct Catalog {
  std::vector<Profile> profiles;

  /// Both ignore letter case.
  const Profile* by_model(std::string_view model) const;
  const Profile* by_identity(std::string_view name) const;
  bool operator==(const Catalog&) const = default;
};

inline std::string_view kind_name(Kind kind) { return kKindNames.at(static_cast<size_t>(kind)); }

inline bool takes_writes(Table table) { return table == Table::coil || table == Table::holding; }
inline bool holds_bits(Table table) { return table == Table::coil || table == Table::discrete; }

}  // namespace io2mqtt::inline device
