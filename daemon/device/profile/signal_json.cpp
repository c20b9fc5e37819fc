#include "device/profile/signal_json.hpp"

#include <cmath>

#include "util/json.hpp"

namespace io2mqtt {
inline namespace device {

Json number_json(double number) {
  return std::abs(number) <= 0x1p53 && number == std::floor(number) ? Json(static_cast<int64_t>(number)) : Json(number);
}

Json interval_json(const Interval& interval) {
  return Json::array({number_json(interval.least), number_json(interval.most)});
}

Json range_json(const Range& range) {
  return {{"from", interval_json({range.from[0], range.from[1]})}, {"to", interval_json({range.to[0], range.to[1]})}};
}

Json gestures_json(const GestureTimes& times) {
  return {{"long_ms", times.long_press.count()}, {"double_ms", times.double_press.count()}};
}

Json formula_json(const Formula& formula) {
  Json sources = Json::array();
  for (const Formula::Source& source : formula.sources) {
    sources.push_back((source.is_subtracted ? "-" : "") + source.point);
  }
  Json json{{formula_name(formula.type), formula.type == Formula::Type::sum ? sources : sources.front()}};
  if (formula.type == Formula::Type::rate) {
    json["per"] = per_name(formula.per);
    json["zero_after_s"] = formula.zero_after.count();
  }
  if (formula.type == Formula::Type::threshold) {
    json[formula.limit.is_above ? "above" : "below"] = number_json(formula.limit.value);
    json["hysteresis"] = number_json(formula.limit.hysteresis);
  }
  if (formula.is_alarm()) json["for_s"] = number_json(to_seconds(formula.delay));
  return json;
}

}  // namespace device
}  // namespace io2mqtt
