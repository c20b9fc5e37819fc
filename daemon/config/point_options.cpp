#include "config/point_options.hpp"

#include <fmt/core.h>

#include <cmath>

#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr size_t kLongestLabel = 256;
/// Keeps a 64-bit value finite once it is scaled, and a command once it is unscaled.
constexpr double kLargestFactor = 1e30;

std::optional<std::string> read_label(const Field& field) {
  auto text = field.text();
  if (!text || (text->size() <= kLongestLabel && printable(*text) == *text)) return text;
  field.mistake(fmt::format("must be one line of at most {} bytes, without control characters", kLongestLabel));
  return std::nullopt;
}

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
  return options;
}

std::vector<Misfit> misfits(const Point& point, const PointOptions& options) {
  std::vector<Misfit> found;
  const auto only_for = [&](bool given, std::string_view key, std::string_view what) {
    if (given) found.push_back({key, fmt::format("only {} can have this; take it out", what)});
  };
  if (!point.is_number()) {
    only_for(options.unit.has_value(), "unit", "a number");
    only_for(options.scale.has_value(), "scale", "a number");
    only_for(options.offset.has_value(), "offset", "a number");
    only_for(options.deadband.has_value(), "deadband", "a number");
  }
  only_for(options.invert && point.type != Type::boolean, "invert", "a point that is on or off");
  only_for(options.events && point.kind != Kind::input, "events", "a digital input");
  only_for(options.max_hz && point.kind != Kind::counter, "max_hz", "a counter");
  if (point.kind == Kind::counter && options.scale.value_or(1) < 0) {
    found.push_back({"scale", "a total only grows, so a counter's scale must be above 0"});
  }
  return found;
}

}  // namespace io2mqtt::config
