#pragma once

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "device/commands/command.hpp"
#include "device/profile/guards.hpp"

// All that an observer outside the gateway knows about a run. The models write it, and the promises are judged by it
// alone. Its times are the world's, which no boot sets back. A device is given by its index in WireModel::devices.
namespace io2mqtt::polling::model {

inline constexpr size_t kRelays = 9;
inline constexpr size_t kInputs = 4;
inline constexpr const char* kCover = "cover";  ///< The name of a module's only cover.
inline constexpr TimePoint kNever = TimePoint::max();

struct Span {
  TimePoint from;
  TimePoint to = kNever;

  bool contains(TimePoint time) const { return from <= time && time <= to; }
  bool overlaps(const Span& other) const { return from <= other.to && other.from <= to; }
};

/// What a write or a command can set.
enum class Target : uint8_t { relay, pulse_time, power_on, raw_count };

/// A relay's coil has changed, or has the state that it begins with.
struct Switching {
  enum class Cause : uint8_t { write, timer, hand, power };

  TimePoint time;
  bool closed = false;
  Cause cause = Cause::power;
  std::optional<size_t> write{};  ///< The gateway's write that did it, or that started the timer.
};

struct DeviceHistory {
  std::array<std::vector<Switching>, kRelays> relays;
  std::array<std::vector<TimePoint>, kRelays> undone_writes;  ///< As Hindrance::Kind::undone_write.
  std::array<uint16_t, kRelays> first_pulse_ms{};
  std::array<uint16_t, kRelays> last_pulse_ms{};
  std::vector<std::pair<TimePoint, uint16_t>> pulses;  ///< What its counter has counted.
  std::vector<Span> power_cuts;
  std::array<std::vector<Span>, kInputs> inputs;  ///< When each was on.
  std::vector<std::pair<TimePoint, uint16_t>> levels;
  bool clears_on_read = false;
};

struct Change {
  Target target = Target::relay;
  size_t relay = 0;
  uint16_t value = 0;
  bool operator==(const Change&) const = default;
};

/// A write that has left the gateway.
struct SentWrite {
  TimePoint sent;
  size_t device = 0;
  std::vector<Change> changes;
  std::optional<size_t> command;  ///< The one that was asked whether it still wants it.
  TimePoint landed = kNever;
  bool is_refused = false;  ///< The device did nothing, and answered with an exception that says so.
  bool is_faulty = false;   ///< It or its reply met a fault.
  bool is_delayed = false;  ///< It was carried out later than it arrived.
};

/// What a command asks of one point.
struct Item {
  enum class Verb : uint8_t { set, toggle, pulse };

  std::string point;
  Target target = Target::relay;
  size_t relay = 0;
  Verb verb = Verb::set;
  uint16_t value = 0;  ///< As published, or the length of a pulse.

  bool may_switch_on() const { return target == Target::relay && (verb != Verb::set || value != 0); }
};

/// A command, or a write by a client of the Modbus server.
struct CommandRecord {
  Span span;  ///< Until its result, or the end of the gateway.
  size_t instance = 0;
  std::vector<Item> items;
  bool is_masters = false;
  std::optional<Result> result{};
};

struct Publication {
  TimePoint time;
  bool is_online = false;
  std::array<std::optional<bool>, kRelays> relays{};
  std::optional<int64_t> total{};
  std::string cover{};  ///< Its state, or empty.
  std::optional<int64_t> position{};
};

/// A `rule` event.
struct RuleEvent {
  TimePoint time;
  std::string point;
  Value value;
  std::string by;
};

/// One module from when it joins its link until it has left it, or the gateway ends.
struct Instance {
  Span span;
  std::string name;
  size_t device = 0;
  unsigned assignment = 0;  ///< The same for as long as some entry of the configuration leads to the device.
  size_t process = 0;
  std::array<RelayGuards, kRelays> guards{};
  bool has_other_names = false;  ///< Of its relays.
  bool has_other_counter = false;
  TimePoint leaves_at = kNever;    ///< When a reload began to replace it or to give it up.
  TimePoint given_up_at = kNever;  ///< The same, if it is removed, renamed or moved.
  std::vector<Publication> publications{};
};

/// One run of the gateway's process.
struct Process {
  Span span;
  bool follows_boot = false;
  bool has_crashed = false;
  Span stop{kNever};  ///< From the signal to the time that the link is given.
};

/// The broker is away, as far as one process of the gateway knows.
struct Outage {
  Span span;
  size_t process = 0;
  bool follows_session = false;
};

/// A time in which the gateway cannot do all of its work, through no fault of its own.
struct Hindrance {
  enum class Kind : uint8_t {
    lost_read,      ///< A plain read or its reply was lost, and no more than that.
    fault,          ///< Any other of the wire or of a device.
    undone_write,   ///< A relay was switched back before it was read back. That holds up no OFF of another register.
    no_connection,  ///< Also a device that has no power or is at another address.
    start,          ///< The gateway is not running, or a module joins its link.
    unread_store,   ///< The store was locked when the gateway started.
  };

  Span span;
  Kind kind = Kind::fault;
};

struct History {
  // What the site is like.
  Millis timeout{0};
  Millis poll{0};
  Duration exchange{};  ///< What one request and its reply take at most, when nothing is wrong.
  bool has_transaction_ids = false;
  std::array<bool, kRelays> inverted{};

  std::vector<DeviceHistory> devices;
  std::vector<SentWrite> writes;
  std::vector<CommandRecord> commands;
  std::vector<RuleEvent> rule_events;
  std::vector<Instance> instances;
  std::vector<Process> processes;
  std::vector<Outage> outages;
  std::vector<TimePoint> sessions;  ///< When each began with the broker.
  std::vector<Hindrance> hindrances;
  std::vector<Span> disk_troubles;  ///< The store is slow, full or locked.
  std::vector<TimePoint> wall_steps;
  TimePoint end;
};

}  // namespace io2mqtt::polling::model
