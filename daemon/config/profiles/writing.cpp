#include "config/profiles/writing.hpp"

#include <fmt/core.h>

#include <string>
#include <string_view>
#include <utility>

#include "config/profiles/numbers.hpp"
#include "config/words.hpp"
#include "device/values/codec.hpp"

namespace io2mqtt::config {
namespace {

constexpr std::string_view kUnwritableTable = R"(Modbus cannot write this table; use "coil" or "holding")";

bool is_commanded(const Point& point) {
  return point.kind == Kind::relay || point.kind == Kind::setting || point.kind == Kind::action;
}

/// Whether anything is ever written to its registers. A locked relay or setting may be unlocked by a module's `points`.
bool is_written(const Point& point) { return is_commanded(point) || (point.kind == Kind::value && point.writable); }

void read_place(Section& section, Point& point) {
  const Field field = section["write_table"];
  point.write_table = field.choice<Table>(kTableWords);
  point.write_address = read_address(section["write_address"]);
  const bool is_part = point.bit || point.mask;
  if (point.write_table && !takes_writes(*point.write_table)) {
    field.mistake(kUnwritableTable);
  } else if (point.write_table == Table::coil && point.type != Type::boolean) {
    field.mistake("only a bool can be written as a coil; take this out");
  } else if (point.write_table == Table::coil && is_part && !section["write_address"]) {
    field.mistake(R"(a part of a register has no coil at the same address; add "write_address")");
  }
}

void read_writable(Section& section, Point& point, std::optional<bool> writable) {
  const Table table = write_block(point).table;
  const bool accepts_writes = takes_writes(table);
  const bool counter = point.kind == Kind::counter;
  const bool has_moving_scale = !point.scale_from.empty();
  // Setting a counter changes the gateway's total, and writes nothing to the device.
  point.writable = writable.value_or(counter || (is_commanded(point) && accepts_writes && !has_moving_scale));
  if (!point.writable || counter) return;
  if (point.kind == Kind::input) {
    section["writable"].mistake(R"(an input can only be read; use "kind": "do")");
  } else if (point.kind == Kind::total) {
    section["writable"].mistake(
        R"(a total is published as the device keeps it; to clear it, add a point of the kind action)");
  } else if (has_moving_scale) {
    section["writable"].mistake(
        R"(a point with "scale_from" is read-only; to write it, give it a fixed "scale" instead)");
  } else if (!accepts_writes) {
    section["writable"].mistake(fmt::format(R"(the table {} can only be read; take this out, or add "write_table")",
                                            word_for(kTableWords, table)));
  } else if (point.is_text() && point.length > 123) {
    section["length"].mistake(R"(one request writes at most 123 registers; shorten it, or add "writable": false)");
  }
}

void read_write_only(Section& section, Point& point) {
  const Field field = section["write_only"];
  const bool action = point.kind == Kind::action;
  const auto write_only = field.boolean();
  if (action && write_only == false)
    field.mistake(R"(an action is never read; take this out, or use "kind": "setting")");
  point.write_only = action || (write_only.value_or(false) && is_written(point));
  if (!point.write_only) return;
  for (const char* key : {"bit", "mask"}) {
    section[key].refuse("the register's other bits cannot be kept without reading it; write the whole register");
  }
  for (const char* key : {"no_value", "on_state", "off_state", "scale_from", "pulse_time"}) {
    section[key].refuse("this needs a reading, and the point is never read; take it out");
  }
}

/// Keys about writing mean that the author expects a write, so they are not ignored where none can happen.
void refuse_keys_without_a_write(Section& section, const Point& point) {
  const Table table = write_block(point).table;
  if (is_written(point) && takes_writes(table)) return;
  const std::string why =
      is_written(point)
          ? fmt::format(R"(the table {} can only be read; add "write_table")", word_for(kTableWords, table))
      : point.kind == Kind::value
          ? R"(a value is not written; use "kind": "setting", or add "writable": true)"
          : fmt::format("the kind {} is never written to the device; take this out", kind_name(point.kind));
  if (point.kind == Kind::action && !point.write_table) return section["table"].mistake(kUnwritableTable);
  for (const char* key : {"write_address", "write_only", "write_multiple", "on_value", "off_value"}) {
    if (const Field field = section[key]; !field.is(Node::Type::boolean) || field.boolean() == true) field.refuse(why);
  }
}

void read_limits(Section& section, Point& point) {
  point.min = section["min"].number();
  point.max = section["max"].number();
  if (point.min && point.max && *point.min > *point.max) section["min"].mistake(R"(is above "max"; swap them)");
  for (const char* key : {"min", "max"}) {
    if (point.is_text()) section[key].refuse("text has no limits; take this out");
    if (!point.options.empty()) section[key].refuse(R"(a command takes only the "options"; take this out)");
    if (point.kind == Kind::action) section[key].refuse(R"(an action always writes its "value"; take this out)");
  }
}

std::optional<OnOff> read_on_off(const Field& on, const Field& off, const Point& point, OnOff codes) {
  if (!on && !off) return std::nullopt;
  const size_t before = on.mistakes();
  for (const auto& [field, code] : {std::pair(&on, &codes.on), std::pair(&off, &codes.off)}) {
    set_from(*code, read_word(*field));
    if (point.mask && *code >> bit_count(point) != 0) {
      field->refuse(R"(does not fit the "mask"; give the field's own value, shifted down)");
    }
  }
  if (codes.on == codes.off && on.mistakes() == before) {
    (off ? off : on).mistake(fmt::format("on and off are both {}; give each a code of its own", codes.on));
  }
  return codes;
}

void read_on_off_codes(Section& section, Point& point) {
  const auto refuse = [&](std::string_view suffix, std::string_view why) {
    // One mistake is enough for the pair.
    const Field on = section[fmt::format("on_{}", suffix)];
    const Field off = section[fmt::format("off_{}", suffix)];
    (on ? on : off).refuse(why);
  };
  if (point.type != Type::boolean || point.kind == Kind::action) {
    for (const char* suffix : {"value", "state"})
      refuse(suffix, "only a point that is on or off can have this; take it out");
    return;
  }
  if (write_block(point).table == Table::coil) {
    refuse("value", R"(a coil has no codes; take this out, and use "invert" to swap on and off)");
  } else if (point.bit && write_block(point) == block_of(point)) {
    refuse("value", R"(this would overwrite the register's other bits; take it out, or add "write_address")");
  } else {
    point.written_as = read_on_off(section["on_value"], section["off_value"], point, {});
  }
  if (holds_bits(point.table) || point.bit)
    return refuse("state", R"(a single bit has no codes; take this out, and use "invert" to swap on and off)");
  point.read_as = read_on_off(section["on_state"], section["off_state"], point, point.written_as.value_or(OnOff()));
  if (!point.read_as) point.read_as = point.written_as;
  if (!point.read_as) return;
  for (const uint64_t code : point.no_value) {
    if (code != point.read_as->on && code != point.read_as->off) continue;
    section["no_value"].mistake(
        fmt::format("{} is also the code for {}; take it out", code, code == point.read_as->on ? "on" : "off"));
  }
}

void read_pulse_write(Section& entry, Point& point) {
  const Field field = entry["pulse_write"];
  if (point.kind != Kind::relay) return field.refuse("only the kind do can have this; take it out");
  if (entry["pulse_time"]) return field.refuse(R"(a relay has one timer; keep this or "pulse_time")");
  if (shares_register(point) || entry["write_group"]) {
    return field.refuse(
        R"(a write to a neighbour would write this relay again, and could make a pulse last; give the relay a "write_address" of its own, in no group)");
  }
  const size_t before = field.mistakes();
  Section section(field);
  if (!section) return;
  const Block switched = write_block(point);
  PulseWrite timer{switched.table, switched.address};
  set_from(timer.table, section["table"].choice<Table>(kTableWords));
  if (!takes_writes(timer.table)) section["table"].mistake(kUnwritableTable);
  set_from(timer.address, read_address(section["address"]));
  set_from(timer.base, read_word(section["base"]));
  set_from(timer.unit_ms, section.required("unit_ms", "100").whole<uint16_t>(1));
  const Field max = section.required("max", "255 (the longest pulse, in units)");
  set_from(timer.max, read_word(max));
  section.refuse_other_keys();
  if (field.mistakes() != before) return;
  if (timer.max == 0 || timer.base + timer.max > 0xFFFF) {
    return max.mistake(
        fmt::format(R"(is the longest pulse in units, which is added to "base"; use 1 to {})", 0xFFFF - timer.base));
  }
  for (const bool on : {true, false}) {
    const int word = timer.table == Table::coil ? (on ? 0xFF00 : 0) : encode_bool(point, on, 0);
    if (Block{timer.table, timer.address, 1} != switched || word <= timer.base || word > timer.base + timer.max)
      continue;
    return max.mistake(
        fmt::format(R"(a pulse of {} units would write the code for a lasting {}; check "address", "base" and "max")",
                    word - timer.base, on ? "ON" : "OFF"));
  }
  point.pulse_write = timer;
}

void read_action_value(Section& section, Point& point) {
  if (point.kind != Kind::action) return section["value"].refuse("only the kind action can have this; take it out");
  const Field field = section.required("value", point.type == Type::boolean ? "true" : "1");
  set_from(point.value, read_value(field, point));
  if (is_null(point.value) || point.type == Type::boolean) return;
  if (const auto words = encode(point, point.value); !words) {
    field.mistake(
        fmt::format("the type {} {}; change the value or the type", word_for(kTypeWords, point.type), words.error()));
  }
}

void read_write_group(const Field& field, Point& point) {
  if (point.kind != Kind::relay && point.kind != Kind::setting && point.kind != Kind::value) {
    return field.refuse("only a do, a setting or a value can be in a group; take this out");
  }
  if (!takes_writes(write_block(point).table)) return field.refuse(R"(its table can only be read; add "write_table")");
  // What a command does not name is written back as it was read.
  if (!point.write_only &&
      (point.written_as != point.read_as || holds_bits(point.table) != holds_bits(write_block(point).table))) {
    return field.refuse(
        "the point is written otherwise than it reads, so a write to its neighbour could change it; take this out");
  }
  if (!point.pulse_time.empty())
    return field.refuse("a write to a neighbour would start this relay's pulse again; take this out");
  set_from(point.write_group, field.filled_text());
}

}  // namespace

void read_writing(Section& section, Point& point, std::optional<bool> writable) {
  read_place(section, point);
  read_writable(section, point, writable);
  read_write_only(section, point);
  refuse_keys_without_a_write(section, point);
  set_from(point.write_multiple, section["write_multiple"].boolean());
  read_limits(section, point);
  read_on_off_codes(section, point);
  read_pulse_write(section, point);
  read_action_value(section, point);
  read_write_group(section["write_group"], point);
}

}  // namespace io2mqtt::config
