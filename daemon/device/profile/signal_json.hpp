#pragma once

#include <nlohmann/json_fwd.hpp>

#include "device/profile/signal_keys.hpp"

// The keys of signals, spelt as in the configuration.
namespace io2mqtt {
inline namespace device {

/// Without the ".0" of a whole double.
nlohmann::ordered_json number_json(double number);
nlohmann::ordered_json interval_json(const Interval& interval);
nlohmann::ordered_json range_json(const Range& range);
nlohmann::ordered_json gestures_json(const GestureTimes& times);
nlohmann::ordered_json formula_json(const Formula& formula);

}  // namespace device
}  // namespace io2mqtt
