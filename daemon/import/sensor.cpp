#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <cmath>

#include "config/words.hpp"
#include "import/data_types.hpp"
#include "import/entity.hpp"

namespace io2mqtt::importer {
namespace {

bool is_float_type(Type type) { return type == Type::f16 || type == Type::f32 || type == Type::f64; }

/// Without a needless ".0".
Json json_number(double number) {
  return number == std::floor(number) && std::abs(number) < 1e15 ? Json(static_cast<int64_t>(number)) : Json(number);
}

/// The raw bits of the number and of its negative, as far as the type can hold them: Home Assistant tests for both.
std::vector<uint64_t> bits_of_either_sign(uint64_t magnitude, const ValueLayout& value) {
  const auto real = static_cast<double>(magnitude);
  if (value.type == Type::f64) return {std::bit_cast<uint64_t>(real), std::bit_cast<uint64_t>(-real)};
  if (value.type == Type::f32 && static_cast<float>(real) == real) {
    return {std::bit_cast<uint32_t>(static_cast<float>(real)), std::bit_cast<uint32_t>(static_cast<float>(-real))};
  }
  if (is_float_type(value.type) || value.mask != 0) return {};
  const uint64_t all_ones = ~uint64_t{0} >> (64 - 16 * value.width);
  const bool has_sign = value.type == Type::i16 || value.type == Type::i32 || value.type == Type::i64;
  const uint64_t most = has_sign ? all_ones / 2 : all_ones;
  std::vector<uint64_t> bits;
  if (magnitude <= most) bits.push_back(magnitude);
  if (has_sign && magnitude <= most + 1) bits.push_back((0 - magnitude) & all_ones);
  return bits;
}

void add_no_value(Mapping& sensor, const ValueLayout& value, Json& point) {
  const uint64_t magnitude = sensor.integer_or_hex("nan_value").value_or(Integer()).magnitude;
  if (magnitude == 0) return;
  Json list = Json::array();
  for (const uint64_t bits : bits_of_either_sign(magnitude, value)) list.push_back(fmt::format("0x{:X}", bits));
  if (list.empty()) {
    sensor.drop("nan_value",
                R"(it matches no value of this data_type; give the raw bits as "no_value" in the profile)");
  } else {
    point["no_value"] = list.size() == 1 ? list.front() : list;
  }
}

void add_number_keys(Mapping& sensor, const ValueLayout& value, Json& point) {
  const double scale = sensor.number("scale").value_or(1);
  const double offset = sensor.number("offset").value_or(0);
  if (scale != 1) point["scale"] = json_number(scale);
  if (offset != 0) point["offset"] = json_number(offset);
  const bool custom = sensor.has("structure");
  const int64_t precision = sensor.whole("precision", 0, 100).value_or(custom || is_float_type(value.type) ? 2 : 0);
  if (is_float_type(value.type) || scale != std::floor(scale) || offset != std::floor(offset)) {
    point["precision"] = std::min<int64_t>(precision, 15);
  }
  if (const auto unit = sensor.text("unit_of_measurement")) point["unit"] = *unit;
  add_no_value(sensor, value, point);
  for (const char* key : {"min_value", "max_value", "zero_suppress"}) {
    sensor.drop(key, "io2mqtt publishes what it reads, and never another value in its place");
  }
  if (sensor.word("state_class", {"measurement", "measurement_angle", "total", "total_increasing"}) ==
      "total_increasing") {
    // Many of these start again each day, and Home Assistant believes a lower reading at once.
    point["kind"] = "total";
    point["reset_after_s"] = 0;
  }
}

}  // namespace

PointKeys read_sensor(Mapping& entity) {
  const std::string_view table = entity.word("input_type", {"holding", "input"}).value_or("holding");
  const int64_t address = read_entity_address(entity);
  PointKeys points;
  for (const ValueLayout& value : read_value_layouts(entity)) {
    Json point{{"kind", "value"},
               {"table", table},
               {"address", address + value.offset},
               {"type", config::word_for(config::kTypeWords, value.type)}};
    if (value.order != Order::abcd) point["order"] = config::word_for(config::kOrderWords, value.order);
    if (value.mask != 0) point["mask"] = fmt::format("0x{:04X}", value.mask);
    if (value.type == Type::string) {
      point["length"] = value.width;
      // Home Assistant ignores these for a string.
      for (const char* key : {"scale", "offset", "precision"}) entity.take(key);
    } else {
      add_number_keys(entity, value, point);
    }
    if (const auto name = entity.text("device_class")) point["device_class"] = *name;
    points.push_back(std::move(point));
  }
  return points;
}

}  // namespace io2mqtt::importer
