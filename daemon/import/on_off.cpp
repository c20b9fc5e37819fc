#include <fmt/core.h>

#include <algorithm>

#include "import/entity.hpp"

namespace io2mqtt::importer {
namespace {

constexpr int64_t kMostExtraValues = 1999;

std::optional<std::string_view> read_table(Mapping& keys, std::string_view key) {
  const auto word = keys.word(key, {"coil", "coils", "discrete_input", "holding", "holdings", "input"});
  if (word == "coils") return "coil";
  if (word == "holdings") return "holding";
  return word == "discrete_input" ? "discrete" : word;
}

bool is_bit_table(std::string_view table) { return table == "coil" || table == "discrete"; }

void copy_device_class(Mapping& entity, Json& point) {
  if (const auto name = entity.text("device_class")) point["device_class"] = *name;
}

/// The reading that stands for `command`.
int64_t read_state(Mapping& verify, std::string_view key, int64_t command) {
  const auto states = verify.wholes(key, 0, 0xFFFF);
  if (states.empty()) return command;
  const int64_t kept = std::find(states.begin(), states.end(), command) != states.end() ? command : states.front();
  if (states.size() > 1) verify.note(key, fmt::format("of {}, only {} is kept: the others read as null", key, kept));
  return kept;
}

/// Moves the point to where its state is read.
void apply_verify(Mapping& verify, int64_t on, int64_t off, Json& point) {
  const std::string written = point["table"];
  const std::string_view table = read_table(verify, "input_type").value_or(written);
  if (table != written) {
    point["table"] = table;
    point["write_table"] = written;
  }
  if (const auto address = verify.whole("address", 0, 0xFFFF); address && point["address"] != *address) {
    point["write_address"] = point["address"].get<int64_t>();
    point["address"] = *address;
  }
  const bool inverted = point.contains("invert");
  if (is_bit_table(table)) {
    // Home Assistant ignores these two for a bit.
    verify.take("state_on");
    verify.take("state_off");
    if (inverted && (table != written || point.contains("write_address"))) {
      throw Unusable("it is switched on by a 0 and reads as on by a 1 elsewhere; add it by hand as a do and a di");
    }
    if (inverted) verify.note({}, "command_on is 0, so this now reads as on while its coil is 0");
  } else {
    const int64_t on_state = read_state(verify, "state_on", on);
    const int64_t off_state = read_state(verify, "state_off", off);
    if (written == "coil" || on_state != on || off_state != off) {
      point["on_state"] = inverted ? off_state : on_state;
      point["off_state"] = inverted ? on_state : off_state;
    }
  }
  if (verify.whole("delay", 0, INT32_MAX).value_or(0) > 0) {
    verify.drop("delay", "io2mqtt reads back until the new state shows, for as long as the timeout");
  }
  verify.list_unused_keys();
}

}  // namespace

uint16_t read_entity_address(Mapping& entity) {
  return static_cast<uint16_t>(required(entity.whole("address", 0, 0xFFFF), "address"));
}

int64_t read_extra_count(Mapping& entity) {
  return std::max(entity.whole("slave_count", 0, kMostExtraValues).value_or(0),
                  entity.whole("virtual_count", 0, kMostExtraValues).value_or(0));
}

PointKeys read_binary_sensor(Mapping& entity) {
  const std::string_view table = read_table(entity, "input_type").value_or("coil");
  const int64_t first = read_entity_address(entity);
  Json point{{"kind", "di"}, {"table", table}, {"address", first}};
  if (!is_bit_table(table)) point["bit"] = 0;
  copy_device_class(entity, point);
  PointKeys points(read_extra_count(entity) + 1, point);
  for (size_t index = 0; index < points.size(); ++index) points[index]["address"] = first + index;
  return points;
}

PointKeys read_switch(Mapping& entity) {
  const std::string_view type = entity.word("write_type", {"coil", "coils", "holding", "holdings"}).value_or("holding");
  const bool coil = type.starts_with("coil");
  Json point{{"kind", "do"}, {"table", coil ? "coil" : "holding"}, {"address", read_entity_address(entity)}};
  if (type.ends_with('s')) point["write_multiple"] = true;
  const int64_t on = entity.whole("command_on", 0, 0xFFFF).value_or(1);
  const int64_t off = entity.whole("command_off", 0, 0xFFFF).value_or(0);
  if (coil ? (on != 0) == (off != 0) : on == off) {
    throw Unusable(R"(command_on and command_off write the same; add it by hand with "kind": "action")");
  }
  if (coil && on == 0) point["invert"] = true;
  if (!coil) {
    point["on_value"] = on;
    point["off_value"] = off;
  }
  if (const YamlNode* node = entity.take("verify")) {
    Mapping verify(entity.reading(), *node);
    apply_verify(verify, on, off, point);
  } else {
    point["write_only"] = true;
    entity.note(
        {}, R"(without verify this is never read; if its address can be read, take "write_only" out of the profile)");
  }
  copy_device_class(entity, point);
  return PointKeys(1, point);
}

}  // namespace io2mqtt::importer
