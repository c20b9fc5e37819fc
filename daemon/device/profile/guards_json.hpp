#pragma once

#include <nlohmann/json_fwd.hpp>

#include "device/profile/guards.hpp"

namespace io2mqtt {
inline namespace device {

/// An object with the keys of the configuration, for `NAME/info` and `check --print`.
nlohmann::ordered_json guards_json(const RelayGuards& guards);

}  // namespace device
}  // namespace io2mqtt
