#include "device/commands/command.hpp"

#include <array>

namespace io2mqtt {
inline namespace device {

std::string_view outcome_name(Outcome outcome) {
  constexpr std::array<std::string_view, kOutcomeCount> names{
      "ok",         "bad_payload", "unknown_module", "unknown_point", "read_only",      "out_of_range",
      "retained",   "offline",     "busy",           "expired",       "interlocked",    "wrong_state",
      "superseded", "not_saved",   "rejected",       "not_confirmed", "outcome_unknown"};
  return names.at(static_cast<size_t>(outcome));
}

}  // namespace device
}  // namespace io2mqtt
