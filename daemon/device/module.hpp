#pragma once

#include <array>
#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "device/commands/command.hpp"
#include "device/profile/identity.hpp"
#include "device/profile/layout.hpp"
#include "device/profile/module_spec.hpp"
#include "device/values/point_values.hpp"

namespace io2mqtt {
inline namespace device {

/// unknown lasts until the first try has ended, and is never published.
enum class Availability : uint8_t { unknown, online, offline };

/// What `NAME/info` and `NAME/availability` tell.
struct ModuleStatus {
  Availability availability = Availability::unknown;
  std::string error;                     ///< Why it is offline, and the fix.
  std::shared_ptr<const Layout> layout;  ///< Null until its model is known.
  std::optional<Identity> identity;
  std::string caller;  ///< The address that it last dialled in from.
  uint8_t unit_id = 1;
  std::vector<std::string> warnings;
  std::vector<std::string> problems{};  ///< Those of the warnings that degrade the gateway.
  bool operator==(const ModuleStatus&) const = default;
};

/// A module's state or its settings, as read at one time.
struct Reading {
  WallTime time;
  std::shared_ptr<const Layout> layout;
  /// An index into layout->points and its value, for each enabled point of the group.
  PointValues values;
};

/// When the gateway will switch each relay off, by name.
using PendingOffs = std::vector<std::pair<std::string, TimePoint>>;

/// Each part is replaced whole when there is something to publish, so a changed pointer is the sign of news.
struct ModuleSnapshot {
  std::shared_ptr<const ModuleStatus> status;         ///< Never null.
  std::shared_ptr<const Reading> state;               ///< Null until read.
  std::shared_ptr<const Reading> settings;            ///< Null until read.
  std::shared_ptr<const PendingOffs> pending_offs{};  ///< Null while there are none. It is not published.
};

/// A sentence for each OFF that should have been done some time ago.
std::vector<std::string> overdue_offs(const ModuleSnapshot& snapshot, TimePoint now);

enum class PollError : uint8_t { connect, timeout, garbled, exception };
inline constexpr std::array kPollErrorNames{"connect", "timeout", "garbled", "exception"};

/// The upper bounds of the poll time histogram. One more bucket takes the rest.
inline constexpr std::array<Duration, 10> kPollTimeBounds{1ms, 2500us, 5ms, 10ms, 25ms, 50ms, 100ms, 250ms, 500ms, 1s};

struct ModuleStats {
  using Count = std::atomic<uint64_t>;

  Count polls{};  ///< Those that were answered.
  std::array<Count, kPollErrorNames.size()> errors{};
  std::array<Count, kOutcomeCount> commands{};
  std::array<Count, kGuardNames.size()> guard_actions{};
  std::array<Count, kPollTimeBounds.size() + 1> poll_times{};  ///< Each bucket alone, not cumulative.
  Count poll_microseconds{};

  void count_poll(Duration took);
};

/// The latest facts about one module. Its link writes them, and any thread may read them.
/// A reload that changes the module's entry makes a new Module of the same name.
class Module {
 public:
  enum class Fate : uint8_t {
    stays,
    reconfigured,  ///< Its successor takes over its relays.
    given_up,      ///< The gateway is leaving its device, and first sends the OFFs that are pending.
    gone,          ///< The time for that is over, and its relays' rows are no longer its own.
  };

  explicit Module(ModuleSpec module_spec);

  ModuleSnapshot snapshot() const;
  void update(ModuleSnapshot snapshot);
  bool is_online() const;
  bool is_leaving() const { return fate != Fate::stays; }

  const ModuleSpec spec;
  ModuleStats stats;
  /// A reload sets it before the module leaves its link. No command for it begins after that.
  std::atomic<Fate> fate = Fate::stays;

 private:
  mutable std::mutex mutex_;
  ModuleSnapshot snapshot_;
};

using ModulePtr = std::shared_ptr<Module>;

}  // namespace device
}  // namespace io2mqtt
