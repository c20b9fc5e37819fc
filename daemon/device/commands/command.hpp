#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "device/values/value.hpp"

namespace io2mqtt {
inline namespace device {

inline constexpr size_t kMaxCommandBytes = 64 * 1024;
inline constexpr std::chrono::seconds kLongestCommandWait{5};

enum class Outcome : uint8_t {
  ok,
  bad_payload,
  unknown_module,
  unknown_point,
  read_only,
  out_of_range,
  retained,
  offline,
  busy,
  expired,
  interlocked,
  wrong_state,
  superseded,
  not_saved,
  rejected,
  not_confirmed,
  outcome_unknown,
};
inline constexpr size_t kOutcomeCount = static_cast<size_t>(Outcome::outcome_unknown) + 1;

/// The word in a result's `error`, or "ok".
std::string_view outcome_name(Outcome outcome);

struct Result {
  Outcome outcome = Outcome::ok;
  std::string message;
  std::string id;  ///< The command's `id` as JSON, or empty.
  /// What was read back. After a failure: the points of the command that were done all the same.
  std::vector<std::pair<std::string, Value>> confirmed;
  std::string warning;  ///< About what was done.
  /// What the device acknowledged of points that cannot be read back.
  std::vector<std::pair<std::string, Value>> sent{};
  /// After a failure: the points that may have been written, and did not read back.
  std::vector<std::string> unconfirmed{};
  bool has_written = false;  ///< Some write has reached the module, or may have. That is not published.
};

/// A command as it came from MQTT or HTTP, unchecked.
struct IncomingCommand {
  std::string module;
  std::optional<std::string> point;  ///< Set: the payload is that point's value alone.
  std::string payload;
  bool retained = false;
  /// Called exactly once, on any thread, perhaps a link's: it may lock and notify, but not touch a descriptor.
  std::function<void(const Result&)> reply;
};

}  // namespace device
}  // namespace io2mqtt
