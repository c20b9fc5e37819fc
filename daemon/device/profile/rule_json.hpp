#pragma once

#include <nlohmann/json_fwd.hpp>

#include "device/profile/module_spec.hpp"

// The keys of rules, spelt as in the configuration, for `NAME/info` and `check --print`.
namespace io2mqtt {
inline namespace device {

/// An object with those of `as`, `control` and `triggers` that the relay has.
nlohmann::ordered_json rules_json(const PointOptions& options);
nlohmann::ordered_json cover_json(const CoverSpec& cover);

}  // namespace device
}  // namespace io2mqtt
