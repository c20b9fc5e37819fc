#pragma once

#include <optional>
#include <string>
#include <vector>

#include "device/commands/command.hpp"
#include "util/expected.hpp"

namespace io2mqtt {
inline namespace device {

/// What a command asks of one point, before the point is looked up.
struct RequestedWrite {
  std::string point;
  Value value;         ///< Never null. Words such as ON are still text.
  bool pulse = false;  ///< `value` is the length of a pulse.
  bool operator==(const RequestedWrite&) const = default;
};

struct Command {
  std::string id;                      ///< As JSON, or empty.
  std::vector<RequestedWrite> writes;  ///< In the order they were written. Never empty.
};

/// Reads the payload of `NAME/set`, or with `point` that of `NAME/set/POINT`. A refusal carries the id if there is one.
Expected<Command, Result> parse_command(std::string_view payload, const std::optional<std::string>& point);

}  // namespace device
}  // namespace io2mqtt
