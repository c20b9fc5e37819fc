#include "config/point_options.hpp"

#include <fmt/core.h>

#include <array>
#include <cmath>

#include "config/values.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr size_t kLongestPointName = 64;
constexpr size_t kLongestLabel = 256;
constexpr int64_t kLongestResetAfterS = int64_t{30} * 86400;
constexpr int64_t kLongestDebounceMs = 3600000;
constexpr int64_t kLongestGestureMs = 60000;

std::optional<double> read_scale(const Field& field) {
  const auto scale = read_between(field, -kLargestFactor, kLargestFactor);
  if (!scale || std::abs(*scale) >= 1 / kLargestFactor) return scale;
  field.mistake(fmt::format("a {} of 0 would lose the reading; use 1 to leave it as it is", field.key()));
  return std::nullopt;
}

std::optional<std::array<double, 2>> read_two_numbers(const Field& field, std::string_view example) {
  if (!field) return std::nullopt;
  const auto items = field.is(Node::Type::array) ? field.items(SIZE_MAX) : std::vector<Field>();
  if (items.size() != 2) {
    field.mistake(fmt::format("must be a list of two numbers, as in {}", example));
    return std::nullopt;
  }
  const auto first = read_between(items[0], -kLargestFactor, kLargestFactor);
  const auto second = read_between(items[1], -kLargestFactor, kLargestFactor);
  return first && second ? std::optional(std::array{*first, *second}) : std::nullopt;
}

std::optional<Range> read_range(const Field& field) {
  constexpr std::string_view example = R"({"from": [1, 5], "to": [0, 3.5]})";
  if (field && !field.is(Node::Type::object)) {
    field.mistake(fmt::format("must be an object, as in {}", example));
    return std::nullopt;
  }
  Section section(field);
  const auto ends = [&](std::string_view key, std::string_view numbers) {
    auto both = read_two_numbers(section.required(key, numbers), numbers);
    if (!both || (*both)[0] != (*both)[1]) return both;
    section[key].mistake("both numbers are the same; give the two ends of the sensor's range");
    return decltype(both)();
  };
  const auto from = ends("from", "[1, 5]");
  const auto to = ends("to", "[0, 3.5]");
  section.refuse_other_keys();
  if (!from || !to) return std::nullopt;
  const Range range{*from, *to};
  if (const double slope = std::abs(range.slope()); slope <= kLargestFactor && slope >= 1 / kLargestFactor)
    return range;
  field.mistake(R"("from" and "to" differ too much in size; check their numbers)");
  return std::nullopt;
}

std::optional<Interval> read_valid(const Field& field) {
  const auto ends = read_two_numbers(field, "[-0.1, 3.7]");
  if (!ends) return std::nullopt;
  if ((*ends)[0] < (*ends)[1]) return Interval{(*ends)[0], (*ends)[1]};
  field.mistake("the first number must be below the second; give the lowest and the highest true reading");
  return std::nullopt;
}

std::optional<std::optional<GestureTimes>> read_gestures(const Field& field) {
  if (!field) return std::nullopt;
  std::optional<GestureTimes> times = GestureTimes();
  if (field.is(Node::Type::object)) {
    Section section(field);
    set_from(times->long_press, section["long_ms"].whole(100, kLongestGestureMs));
    set_from(times->double_press, section["double_ms"].whole(0, kLongestGestureMs));
    section.refuse_other_keys();
  } else if (!field.is(Node::Type::boolean)) {
    field.mistake(R"(must be true, or an object such as {"long_ms": 1000, "double_ms": 300})");
  } else if (field.boolean() == false) {
    times.reset();
  }
  return std::make_optional(times);
}

}  // namespace

std::optional<double> read_between(const Field& field, double least, double most) {
  const auto number = field.number();
  if (!number || (*number >= least && *number <= most)) return number;
  field.mistake(fmt::format("{} is out of range; use a number from {} to {}", *number, least, most));
  return std::nullopt;
}

std::optional<std::string> point_name_mistake(const std::string& name) {
  if (name.size() > kLongestPointName ||
      to_lower(name).find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_") != std::string::npos) {
    return fmt::format(
        R"(is not a point's name; use up to {} ASCII letters, digits and "_", and put the rest in "label")",
        kLongestPointName);
  }
  if (name == "ts" || name == "id") return "is taken by a field of the payloads; choose another";
  return std::nullopt;
}

std::optional<std::string> read_label(const Field& field) {
  auto text = field.text();
  if (!text || (text->size() <= kLongestLabel && printable(*text) == *text)) return text;
  field.mistake(fmt::format("must be one line of at most {} bytes, without control characters", kLongestLabel));
  return std::nullopt;
}

PointOptions read_display_options(Section& section) {
  PointOptions options;
  options.label = read_label(section["label"]);
  options.unit = read_label(section["unit"]);
  if (const auto name = read_label(section["device_class"])) options.device_class = to_lower(trim(*name));
  options.scale = read_scale(section["scale"]);
  options.deadband = read_between(section["deadband"], 0, kLargestFactor);
  options.enabled = section["enabled"].boolean();
  options.writable = section["writable"].boolean();
  options.events = section["events"].boolean();
  options.precision = section["precision"].whole<uint8_t>(0, 15);
  return options;
}

PointOptions read_point_options(Section& section) {
  PointOptions options = read_display_options(section);
  options.offset = read_between(section["offset"], -kLargestFactor, kLargestFactor);
  options.range = read_range(section["range"]);
  options.factor = read_scale(section["factor"]);
  options.valid = read_valid(section["valid"]);
  options.max_hz = read_between(section["max_hz"], 0.001, 1e12);
  options.invert = section["invert"].boolean();
  if (const auto ms = section["debounce_ms"].whole(0, kLongestDebounceMs)) options.debounce = Millis(*ms);
  options.gestures = read_gestures(section["gestures"]);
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
    only_for(options.range.has_value(), "range", what);
    only_for(options.factor.has_value(), "factor", what);
    only_for(options.valid.has_value(), "valid", what);
    only_for(options.deadband.has_value(), "deadband", what);
    only_for(options.precision.has_value(), "precision", what);
  }
  only_for(options.invert && (point.type != Type::boolean || action), "invert", "a point that is on or off");
  only_for(options.poll && point.write_only, "poll_ms", "a point that is read");
  only_for(options.reset_after && point.kind != Kind::total, "reset_after_s", "the kind total");
  only_for(options.valid && point.is_number() && !action && point.write_only, "valid", "a point that is read");
  const bool is_alarm = point.formula && point.formula->is_alarm();
  only_for(options.events && point.kind != Kind::input && !is_alarm, "events",
           point.formula ? "a point that is on or off" : "a digital input");
  only_for(options.debounce && point.kind != Kind::input, "debounce_ms", "a digital input");
  only_for(options.gestures && point.kind != Kind::input, "gestures", "a digital input");
  only_for(options.max_hz && point.kind != Kind::counter, "max_hz", "a counter");
  const auto must_rise = [&](double slope, std::string_view key, std::string_view rule) {
    if (point.kind != Kind::counter || slope > 0) return;
    found.push_back({key, fmt::format("a total only grows, so a counter's {} must {}", key, rule)});
  };
  must_rise(options.scale.value_or(1), "scale", "be above 0");
  must_rise(options.factor.value_or(1), "factor", "be above 0");
  must_rise(options.range ? options.range->slope() : 1, "range", R"(rise in "to" as it does in "from")");
  return found;
}

}  // namespace io2mqtt::config
