#include "config/profiles/point.hpp"

#include <fmt/core.h>

#include <charconv>

#include "config/point_options.hpp"
#include "config/words.hpp"
#include "device/device_class.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr int64_t kAddresses = 0x10000;
constexpr std::string_view kNumberMark = "{n}";

bool is_bool_setting(const Point& point) { return point.kind == Kind::setting && point.type == Type::boolean; }
bool is_counter(const Point& point) { return point.kind == Kind::counter; }
bool is_pulse_time(const Point& point) {
  return point.kind == Kind::setting && point.type == Type::u16 && point.scale == 1 && point.offset == 0 &&
         point.table == Table::holding;
}

std::optional<uint16_t> read_address(const Field& field) {
  if (!field.is(Node::Type::string)) {
    if (field.is(Node::Type::number) && field.number() > 100000) {
      field.mistake(R"(addresses count from 0 in each table: 400001 is "table": "holding", "address": 0)");
      return std::nullopt;
    }
    return field.whole<uint16_t>(0);
  }
  const std::string text = to_lower(field.text().value_or(""));
  if (text.starts_with("0x")) {
    uint16_t address = 0;
    const auto [stop, error] = std::from_chars(text.data() + 2, text.data() + text.size(), address, 16);
    if (error == std::errc() && stop == text.data() + text.size()) return address;
  }
  field.mistake(R"(must be a number without quotes, or text from "0x0" to "0xFFFF")");
  return std::nullopt;
}

void read_type(Section& section, Point& point) {
  const Field field = section["type"];
  const auto type = field.choice<Type>(kTypeWords);
  point.bit = section["bit"].whole<uint8_t>(0, 15);
  const bool on_or_off = point.kind == Kind::input || point.kind == Kind::relay || holds_bits(point.table) || point.bit;
  point.type = on_or_off ? Type::boolean : type.value_or(Type::u16);
  if (type && *type != point.type && !(point.bit && *type == Type::u16)) {
    field.mistake(R"(a di, a do, a coil, a discrete input and a "bit" are always bool; take this out)");
  }
  set_from(point.order, section["order"].choice<Order>(kOrderWords));
  if (holds_bits(point.table)) {
    for (const char* key : {"bit", "order"}) section[key].refuse("only a register can have this; take it out");
  }
  if (point.type == Type::string) {
    point.length = section.required("length", "8 (in registers)").whole<uint16_t>(1, 125).value_or(1);
  } else if (const Field length = section["length"]; type || !field) {
    length.refuse(R"(only the type string has a length; for a run of points use "count")");
  }
  if (is_counter(point) && point.type != Type::u16 && point.type != Type::u32 && point.type != Type::u64) {
    field.mistake(R"(a counter is a register of type u16, u32 or u64; for anything else use "kind": "value")");
  }
}

void read_writing(Section& section, Point& point, std::optional<bool> writable) {
  const Field field = section["write_table"];
  point.write_table = field.choice<Table>(kTableWords);
  const Table table = point.write_table.value_or(point.table);
  const bool accepts_writes = takes_writes(table);
  if (point.write_table && !accepts_writes) {
    field.mistake(R"(Modbus cannot write this table; use "coil" or "holding")");
  } else if (point.write_table == Table::coil && (point.type != Type::boolean || point.bit)) {
    field.mistake(R"(only a bool without "bit" can be written as a coil; take this out)");
  }
  const bool commanded = point.kind == Kind::relay || point.kind == Kind::setting;
  // Setting a counter changes the gateway's total, and writes nothing to the device.
  point.writable = writable.value_or(is_counter(point) || (commanded && accepts_writes));
  if (point.writable && point.kind == Kind::input) {
    section["writable"].mistake(R"(an input can only be read; use "kind": "do")");
  } else if (point.writable && !is_counter(point) && !accepts_writes) {
    section["writable"].mistake(fmt::format(R"(the table {} can only be read; take this out, or add "write_table")",
                                            word_for(kTableWords, table)));
  } else if (point.writable && point.type == Type::string && point.length > 123) {
    section["length"].mistake(R"(one request writes at most 123 registers; shorten it, or add "writable": false)");
  }
  point.min = section["min"].number();
  point.max = section["max"].number();
  if (point.min && point.max && *point.min > *point.max) section["min"].mistake(R"(is above "max"; swap them)");
  if (point.type == Type::string) {
    for (const char* key : {"min", "max"}) section[key].refuse("a string has no limits; take this out");
  }
}

void read_defaults(Section& section, Point& point, const PointOptions& options) {
  for (const Misfit& misfit : misfits(point, options)) section[misfit.key].mistake(misfit.message);
  point.label = options.label.value_or(point.name);
  set_from(point.unit, options.unit);
  set_from(point.device_class, options.device_class);
  set_from(point.scale, options.scale);
  set_from(point.offset, options.offset);
  set_from(point.deadband, options.deadband);
  set_from(point.max_hz, options.max_hz);
  set_from(point.enabled, options.enabled);
  set_from(point.invert, options.invert);
  set_from(point.events, options.events);
  if (const auto mistake = device_class_mistake(point)) section["device_class"].mistake(*mistake);
}

void read_relations(Section& section, Point& point) {
  for (const Relation& relation : kRelations) {
    const Field field = section[relation.key];
    if (point.kind == relation.owner) {
      set_from(point.*relation.name, field.filled_text());
    } else {
      field.refuse(fmt::format("only the kind {} can have this; take it out", kind_name(relation.owner)));
    }
  }
}

void fill_in_number(std::string& text, int64_t number) {
  for (size_t at = 0; (at = text.find(kNumberMark, at)) != std::string::npos;) {
    text.replace(at, kNumberMark.size(), std::to_string(number));
  }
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
    int64_t address = first.address + index * step.value_or(first.width());
    if (first.bit && !step) {
      address = first.address + (*first.bit + index) / 16;
      point.bit = (*first.bit + index) % 16;
    }
    if (address + first.width() > kAddresses) {
      section["address"].mistake("this runs past the last address, 65535; check the address and the count");
      break;
    }
    point.address = static_cast<uint16_t>(address);
    if (count_field) {
      fill_in_number(point.name, index + 1);
      fill_in_number(point.label, index + 1);
      for (const Relation& relation : kRelations) fill_in_number(point.*relation.name, index + 1);
    }
    points.push_back(std::move(point));
  }
  return points;
}

}  // namespace

const std::array<Relation, 5> kRelations{{
    {"pulse_time", &Point::pulse_time, Kind::relay, is_pulse_time, "an unscaled u16 setting in a holding register"},
    {"power_on", &Point::power_on, Kind::relay, is_bool_setting, "a bool setting"},
    {"rises", &Point::rises, Kind::input, is_counter, "a counter"},
    {"falls", &Point::falls, Kind::input, is_counter, "a counter"},
    {"clear_on_read", &Point::clear_on_read, Kind::counter, is_bool_setting, "a bool setting"},
}};

std::vector<Point> read_profile_points(Section& section, uint16_t max_read) {
  Point point;
  set_from(point.name, section.required("name", "\"voltage\"").filled_text());
  const auto kind = section.required("kind", "\"value\"").choice<Kind>(kKindNames);
  set_from(point.kind, kind);
  set_from(point.table, section.required("table", "\"holding\"").choice<Table>(kTableWords));
  set_from(point.address, read_address(section.required("address", "0")));
  read_type(section, point);
  if (point.width() > max_read) {
    section["type"].mistake(fmt::format(R"(takes {} registers, but "max_read" allows {} in a request; raise that)",
                                        point.width(), max_read));
  }
  const PointOptions options = read_point_options(section);
  read_writing(section, point, options.writable);
  if (kind) {
    read_defaults(section, point, options);
    read_relations(section, point);
  } else {
    for (const Relation& relation : kRelations) section[relation.key].filled_text();
  }
  return repeated(section, point);
}

}  // namespace io2mqtt::config
