#include "config/profiles/point.hpp"

#include <fmt/core.h>

#include <array>
#include <string>
#include <utility>

#include "config/point_options.hpp"
#include "config/profiles/coding.hpp"
#include "config/profiles/numbers.hpp"
#include "config/profiles/writing.hpp"
#include "config/words.hpp"
#include "device/profile/device_class.hpp"
#include "device/profile/layout.hpp"
#include "device/values/codec.hpp"

namespace io2mqtt::config {
namespace {

constexpr std::string_view kNumberMark = "{n}";

constexpr std::string_view kInModule = R"(to put it in a module's "points", where guards belong)";
constexpr auto kGuardKeys = std::to_array<Section::ForeignKey>({
    {"max_on_s", kInModule},
    {"failsafe", kInModule},
    {"interlock", kInModule},
    {"interlock_ms", kInModule},
    {"gateway_pulse", kInModule},
    {"off_at_stop", kInModule},
});

bool is_relay(const Point& point) { return point.kind == Kind::relay; }
bool is_input(const Point& point) { return point.kind == Kind::input; }
bool is_counter(const Point& point) { return point.kind == Kind::counter; }
bool is_bool_setting(const Point& point) { return point.kind == Kind::setting && point.type == Type::boolean; }
bool is_read_bool_setting(const Point& point) { return is_bool_setting(point) && !point.write_only; }

bool is_read_number(const Point& point) { return point.is_number() && !point.write_only && !is_counter(point); }

bool is_plain_whole_number(const Point& point) {
  return is_read_number(point) && !point.is_float() && point.scale == 1 && point.offset == 0 &&
         point.scale_from.empty();
}

bool is_exponent(const Point& point) { return is_plain_whole_number(point) && point.kind != Kind::total; }

bool is_pulse_time(const Point& point) {
  return is_plain_whole_number(point) && point.kind == Kind::setting && point.type == Type::u16 && !point.mask &&
         point.no_value.empty() && point.table == Table::holding;
}

void read_defaults(Section& section, Point& point, const PointOptions& options) {
  for (const OptionMistake& wrong : option_mistakes(point, options)) section[wrong.key].mistake(wrong.message);
  point.label = options.label.value_or(point.name);
  set_from(point.unit, options.unit);
  set_from(point.device_class, options.device_class);
  set_scaling(point,
              {options.scale.value_or(1), options.offset.value_or(0), options.range, options.factor.value_or(1)});
  point.valid = options.valid;
  set_from(point.debounce, options.debounce);
  set_from(point.gestures, options.gestures);
  set_from(point.deadband, options.deadband);
  set_from(point.max_hz, options.max_hz);
  set_from(point.enabled, options.enabled);
  set_from(point.invert, options.invert);
  set_from(point.events, options.events);
  set_from(point.reset_after, options.reset_after);
  point.precision = options.precision;
  point.poll = options.poll;
  if (point.invert && point.pulse_write) {
    section["invert"].mistake(R"(the device times its own ON, which is then OFF; take out this or "pulse_write")");
  }
  if (const auto mistake = device_class_mistake(point)) section["device_class"].mistake(*mistake);
}

void read_relations(Section& section, Point& point) {
  for (const Relation& relation : kRelations) {
    const Field field = section[relation.key];
    if (relation.is_for(point)) {
      set_from(point.*relation.name, field.filled_text());
    } else {
      field.refuse(fmt::format("only {} can have this; take it out", relation.owners));
    }
  }
}

void fill_in_number(std::string& text, int64_t number) {
  for (size_t at = 0; (at = text.find(kNumberMark, at)) != std::string::npos;) {
    text.replace(at, kNumberMark.size(), std::to_string(number));
  }
}

/// Moves a repeat to its addresses. False if one of them is past the last.
bool move_repeat(Point& point, int64_t index, std::optional<int64_t> step) {
  const int64_t distance = index * step.value_or(point.width());
  int64_t read_distance = distance;
  if (point.bit && !step) {
    read_distance = (*point.bit + index) / 16;
    point.bit = (*point.bit + index) % 16;
  }
  const auto advance = [&](uint16_t& address, int64_t by) {
    const bool fits = address + by + point.width() <= kAddresses;
    address = static_cast<uint16_t>(address + by);
    return fits;
  };
  // Bits that are read from one register may each be switched at an address of their own.
  return advance(point.address, read_distance) &&
         (!point.write_address || advance(*point.write_address, shares_register(point) ? read_distance : distance)) &&
         (!point.pulse_write || advance(point.pulse_write->address, distance));
}

std::vector<Point> repeated(Section& section, const Point& first) {
  const Field count_field = section["count"];
  const Field step_field = section["step"];
  const int64_t count = count_field.whole(1, kMaxProfilePoints).value_or(1);
  const auto step = step_field.whole(1, kAddresses - 1);
  if (!count_field) step_field.refuse(R"(this goes with "count"; add that, or take this out)");
  if (first.name.empty()) return {};
  if (count_field && first.name.find(kNumberMark) == std::string::npos) {
    section["name"].mistake(R"(with "count" each point needs a name of its own; put {n} in it)");
    return {};
  }
  std::vector<Point> points;
  for (int64_t index = 0; index < count; ++index) {
    Point point = first;
    if (!move_repeat(point, index, step)) {
      section["address"].mistake("this runs past the last address, 65535; check the addresses and the count");
      break;
    }
    if (count_field) {
      fill_in_number(point.name, index + 1);
      fill_in_number(point.label, index + 1);
      fill_in_number(point.write_group, index + 1);
      for (const Relation& relation : kRelations) fill_in_number(point.*relation.name, index + 1);
    }
    points.push_back(std::move(point));
  }
  return points;
}

}  // namespace

const std::array<Relation, 6> kRelations{{
    {"pulse_time", &Point::pulse_time, is_relay, "the kind do", is_pulse_time,
     "an unscaled u16 setting that is read from a whole holding register"},
    {"power_on", &Point::power_on, is_relay, "the kind do", is_bool_setting, "a bool setting"},
    {"rises", &Point::rises, is_input, "the kind di", is_counter, "a counter"},
    {"falls", &Point::falls, is_input, "the kind di", is_counter, "a counter"},
    {"clear_on_read", &Point::clear_on_read, is_counter, "the kind counter", is_read_bool_setting,
     "a bool setting that is read"},
    {"scale_from", &Point::scale_from, is_read_number, "a number of the kind value, total or setting", is_exponent,
     "an unscaled whole number that is read"},
}};

std::vector<Point> read_profile_points(Section& section, const PointDefaults& defaults) {
  Point point;
  point.write_multiple = defaults.write_multiple;
  set_from(point.name, section.required("name", "\"voltage\"").filled_text());
  const auto kind = section.required("kind", "\"value\"").choice<Kind>(kKindNames);
  set_from(point.kind, kind);
  set_from(point.table, section.required("table", "\"holding\"").choice<Table>(kTableWords));
  set_from(point.address, read_address(section.required("address", "0")));
  // What the other keys may be depends on the kind, so they are judged once it is right.
  if (!kind && section["kind"]) return repeated(section, point);
  read_coding(section, point);
  read_relations(section, point);
  const PointOptions options = read_point_options(section);
  read_writing(section, point, options.writable);
  if (point.width() > defaults.max_read && !point.write_only) {
    section["type"].mistake(fmt::format(R"(takes {} registers, but "max_read" allows {} in a request; raise that)",
                                        point.width(), defaults.max_read));
  }
  if (kind) read_defaults(section, point, options);
  auto points = repeated(section, point);
  section.refuse_other_keys(kGuardKeys);
  return points;
}

}  // namespace io2mqtt::config
