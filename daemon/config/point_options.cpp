#include "config/point_options.hpp"

#include <fmt/core.h>

#include <cmath>

#include "config/values.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr size_t kLongestLabel = 256;
constexpr int64_t kLongestResetAfterS = int64_t{30} * 86400;
/// Keeps a 64-bit value finite once it is scaled, and a command once it is unscaled.
constexpr double kLargestFactor = 1e30;

std::optional<double> read_between(const Field& field, double least, double most) {
  const auto number = field.number();
  if (!number || (*number >= least && *number <= most)) return number;
  field.mistake(fmt::format("{} is out of range; use a number from {} to {}", *number, least, most));
  return std::nullopt;
}

std::optional<double> read_scale(const Field& field) {
  const auto scale = read_between(field, -kLargestFactor, kLargestFactor);
  if (!scale || std::abs(*scale) >= 1 / kLargestFactor) return scale;
  field.mistake("a scale of 0 would lose the reading; use 1 to leave it as it is");
  return std::nullopt;
}

}  // namespace

std::optional<std::string> read_label(const Field& field) {
  auto text = field.text();
  if (!text || (text->size() <= kLongestLabel && printable(*text) == *text)) return text;
  field.mistake(fmt::format("must be one line of at most {} bytes, without control characters", kLongestLabel));
  return std::nullopt;
}

PointOptions read_point_options(Section& section) {
  PointOptions options;
  options.label = read_label(section["label"]);
  options.unit = read_label(section["unit"]);
  if (const auto name = read_label(section["device_class"])) options.device_class = to_lower(trim(*name));
  options.scale = read_scale(section["scale"]);
  options.offset = read_between(section["offset"], -kLargestFactor, kLargestFactor);
  options.deadband = read_between(section["deadband"], 0, kLargestFactor);
  options.max_hz = read_between(section["max_hz"], 0.001, 1e12);
  options.enabled = section["enabled"].boolean();
  options.writable = section["writable"].boolean();
  options.invert = section["invert"].boolean();
  options.events = section["events"].boolean();
  options.precision = section["precision"].whole<uint8_t>(0, 15);
  options.poll = read_poll(section["poll_ms"]);
  if (const auto seconds = section["reset_after_s"].whole(0, kLongestResetAfterS))
    options.reset_after = Seconds(*seconds);
  return options;
}

std::vector<OptionMistake> option_mistakes(const Point& point, const PointOptions& options) {
  std::vector<OptionMistake> found;
  const auto only_for = [&](bool given, std::string_view key, std::string_view what) {
    if (given) found.push_back({key, fmt::format("only {} can have this; take it out", what)});
  };
  // An action writes one fixed value, which nothing may change.
  const bool action = point.kind == Kind::action;
  if (!point.is_number() || action) {
    const std::string_view what = action                  ? "a point with a state"
                                  : point.options.empty() ? "a number"
                                                          : R"(a number without "options")";
    only_for(options.unit.has_value(), "unit", what);
    only_for(options.scale.has_value(), "scale", what);
    only_for(options.offset.has_value(), "offset", what);
    only_for(options.deadband.has_value(), "deadband", what);
    only_for(options.precision.has_value(), "precision", what);
  }
  only_for(options.invert && (point.type != Type::boolean || action), "invert", "a point that is on or off");
  only_for(options.poll && point.write_only, "poll_ms", "a point that is read");
  only_for(options.reset_after && point.kind != Kind::total, "reset_after_s", "the kind total");
  only_for(options.events && point.kind != Kind::input, "events", "a digital input");
  only_for(options.max_hz && point.kind != Kind::counter, "max_hz", "a counter");
  if (point.kind == Kind::counter && options.scale.value_or(1) < 0) {
    found.push_back({"scale", "a total only grows, so a counter's scale must be above 0"});
  }
  return found;
}

}  // namespace io2mqtt::config
