#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "device/profile/guards.hpp"
#include "device/profile/signal_keys.hpp"
#include "device/values/value.hpp"
#include "util/time.hpp"

namespace io2mqtt {
inline namespace device {

/// A counter's pulses are added up by the gateway. A total is kept by the device, and published as read.
enum class Kind : uint8_t { input, relay, value, counter, setting, total, action };
/// The words that profiles and `info` use.
inline constexpr std::array<std::string_view, 7> kKindNames{"di",      "do",    "value", "counter",
                                                            "setting", "total", "action"};
/// A derived point is in `none`.
enum class Table : uint8_t { coil, discrete, holding, input, none };
enum class Type : uint8_t { boolean, u16, i16, u32, i32, u64, i64, f32, f64, string, f16, bcd16, bcd32, hex };
/// Where the bytes of a value, A the highest, lie on the wire.
enum class Order : uint8_t { abcd, cdab, badc, dcba };

/// A run of addresses in one table: what one request reads or writes.
struct Block {
  Table table = Table::holding;
  uint16_t address = 0;
  uint16_t count = 0;

  int end() const { return address + count; }
  bool contains(const Block& other) const {
    return table == other.table && address <= other.address && other.end() <= end();
  }
  bool overlaps(const Block& other) const {
    return table == other.table && address < other.end() && other.address < end();
  }
  auto operator<=>(const Block&) const = default;
};

/// A relay's timer in the device, which one write starts. In the table coil, function 5 carries the word as it is.
struct PulseWrite {
  Table table = Table::holding;
  uint16_t address = 0;
  uint16_t base = 0;
  uint16_t unit_ms = 1;
  uint16_t max = 0;  ///< The longest pulse, in units.

  uint32_t longest_ms() const { return uint32_t{max} * unit_ms; }
  /// What to write for a length that check_writes() has passed.
  uint16_t word_for(uint32_t ms) const { return static_cast<uint16_t>(base + ms / unit_ms); }
  bool operator==(const PulseWrite&) const = default;
};

/// One entry of a point's `options`.
struct NamedCode {
  int64_t code = 0;
  std::string name;
  bool operator==(const NamedCode&) const = default;
};

/// What stands for on and for off in a register, or in its field.
struct OnOff {
  uint16_t on = 1;
  uint16_t off = 0;
  bool operator==(const OnOff&) const = default;
};

/// One named thing that a device has. A profile gives the defaults, and a module's `points` may override some.
struct Point {
  std::string name;
  Kind kind = Kind::value;
  Table table = Table::holding;
  uint16_t address = 0;
  Type type = Type::u16;  ///< boolean for every input and relay, for the bit tables, and with `bit`.
  Order order = Order::abcd;
  std::optional<uint8_t> bit;        ///< 0, the lowest, to 15.
  uint16_t length = 0;               ///< Of a string or of hex, in registers.
  std::optional<Table> write_table;  ///< Where it is written, if not where it is read. So is `write_address`.
  std::optional<uint16_t> write_address;
  std::optional<uint16_t> mask;  ///< Neighbouring bits of the register, which alone belong to the point.
  uint8_t chars_per_register = 2;
  std::optional<uint8_t> precision;  ///< Decimals that are published.
  std::optional<OnOff> written_as;   ///< `on_value` and `off_value`.
  std::optional<OnOff> read_as;      ///< `on_state` and `off_state`. Nothing: all but 0 is on.
  std::optional<PulseWrite> pulse_write;
  std::optional<Millis> poll;      ///< Nothing: at the module's pace.
  Seconds reset_after{3600};       ///< How long a total's lower reading must last before it is published.
  std::vector<NamedCode> options;  ///< Not empty: the value is a name.
  std::vector<uint64_t> no_value;  ///< Raw bits that are published as null.
  Value value;                     ///< What an action writes.

  std::string label;
  std::optional<std::string> profile_label;  ///< What `label` was, where a module's `points` replace it.
  std::string unit;
  std::string device_class;
  double scale = 1;  ///< With `range` and `factor` in it, as is `offset`.
  double offset = 0;
  std::optional<Scaling> scaling;  ///< What they were made of, where it has a `range` or a `factor`.
  std::optional<Interval> valid;   ///< In published units. A reading outside it is null.
  double deadband = 0;             ///< In published units, as are min and max.
  std::optional<double> min;       ///< What a command may ask for. A latch, which can only be cleared, has max 0.
  std::optional<double> max;
  double max_hz = 10000;  ///< Of a counter.

  bool enabled = true;      ///< False for an optional point.
  bool writable = false;    ///< For a counter: its total can be set.
  bool unlockable = false;  ///< Of a value that is not writable: the configuration may make it so.
  bool invert = false;
  bool events = true;           ///< Of an input or an alarm.
  bool is_source = false;       ///< Of a derived point, so it is read even if it is not enabled.
  bool write_only = false;      ///< Never read, and in no state. True for every action.
  bool write_multiple = false;  ///< Written with function 16 or 15, also alone.
  std::string write_group;      ///< Points of one group are neighbours, and are always written in one request.

  // Names of related points, or empty.
  std::string pulse_time;     ///< A relay's pulse-time setting, in milliseconds.
  std::string power_on;       ///< A relay's power-on setting.
  std::string rises;          ///< The counter of an input's rising edges.
  std::string falls;          ///< The counter of an input's falling edges.
  std::string clear_on_read;  ///< The setting that makes a counter clear when it is read.
  std::string scale_from;     ///< The point that holds this one's power of ten.

  Millis debounce{0};
  std::optional<GestureTimes> gestures;
  std::optional<Formula> formula;  ///< Of a derived point, which has no address.
  RelayGuards guards{};            ///< Only a module's `points` give any.

  bool is_guarded() const { return guards.any(); }
  /// An input whose edges are needed, and so are its counters of them.
  bool needs_edges() const { return kind == Kind::input && (is_source || (enabled && (events || gestures))); }
  /// How many registers, or bits of a bit table, it takes.
  uint16_t width() const;
  bool is_text() const { return type == Type::string || type == Type::hex; }
  bool is_float() const { return type == Type::f16 || type == Type::f32 || type == Type::f64; }
  bool is_signed() const { return type == Type::i16 || type == Type::i32 || type == Type::i64; }
  bool is_valid(double number) const { return !valid || valid->contains(number); }
  /// Whether it is published as a number.
  bool is_number() const { return type != Type::boolean && !is_text() && options.empty(); }
  bool operator==(const Point&) const = default;
};

/// Where a point is read.
inline Block block_of(const Point& point) { return {point.table, point.address, point.width()}; }

/// For the modules that name the profile as their model.
struct ProfileDefaults {
  std::optional<Millis> poll;
  std::optional<Millis> timeout;
  std::optional<Millis> gap;
  bool operator==(const ProfileDefaults&) const = default;
};

struct Profile {
  std::string model;
  std::string manufacturer;
  std::string identity;     ///< The name in registers 11 to 15. Empty: the device is not identified.
  uint16_t max_gap = 0;     ///< How many unused addresses one request may read across.
  uint16_t max_read = 125;  ///< The most registers that the device gives in one request.
  std::vector<Point> points;
  uint16_t max_read_bits = 2000;
  /// Ranges that are read only whole. They do not overlap, and each point lies inside one or outside all.
  std::vector<Block> blocks;
  /// Points and values that are written in this order after each connect, for a module that asks for it.
  std::vector<std::pair<std::string, Value>> setup;
  ProfileDefaults defaults;
  std::string source;  ///< Where the register facts come from.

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

}  // namespace device
}  // namespace io2mqtt
