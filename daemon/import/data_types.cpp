#include "import/data_types.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <utility>

#include "import/entity.hpp"
#include "util/text.hpp"

namespace io2mqtt::importer {
namespace {

constexpr int64_t kMostRegistersRead = 125;

struct NumberType {
  std::string_view name;
  std::string_view letters;  ///< In a format of Python's struct.
  Type type;
  int64_t width;
};

constexpr auto kNumberTypes = std::to_array<NumberType>({
    {"int16", "h", Type::i16, 1},
    {"uint16", "H", Type::u16, 1},
    {"float16", "e", Type::f16, 1},
    {"int32", "il", Type::i32, 2},
    {"uint32", "IL", Type::u32, 2},
    {"float32", "f", Type::f32, 2},
    {"int64", "q", Type::i64, 4},
    {"uint64", "Q", Type::u64, 4},
    {"float64", "d", Type::f64, 4},
});

struct Swaps {
  bool bytes = false;
  bool words = false;

  Order order(int64_t width) const {
    if (words && width > 1) return bytes ? Order::dcba : Order::cdab;
    return bytes ? Order::badc : Order::abcd;
  }
};

Swaps read_swaps(Mapping& sensor) {
  const std::string_view swap = sensor.word("swap", {"none", "byte", "word", "word_byte"}).value_or("none");
  const bool reversed = sensor.flag("reverse_order");
  return {swap.ends_with("byte"), swap.starts_with("word") || reversed};
}

ValueLayout number_layout(Mapping& sensor, std::string name, std::optional<int64_t> count, Swaps swaps) {
  // Old releases had no width in the type, and took it from the count.
  if (name == "int" || name == "uint" || name == "float") {
    const int64_t bits = 16 * count.value_or(name == "float" ? 2 : 1);
    name += std::to_string(bits);
    if (bits != 16 && bits != 32 && bits != 64) throw sensor.wrong("count", "1, 2 or 4, as a number needs");
    if (bits > 16 && !sensor.has("data_type")) {
      sensor.note("count", fmt::format("a count without a data_type is read as {}, as old releases did", name));
    }
  }
  for (const NumberType& known : kNumberTypes) {
    if (known.name != name) continue;
    if (count.value_or(known.width) != known.width) {
      sensor.drop("count", fmt::format("{} is one value of {} bits", name, 16 * known.width));
    }
    return {known.type, swaps.order(known.width), 0, known.width};
  }
  throw sensor.wrong("data_type", "int, uint or float with 16, 32 or 64, string or custom");
}

/// Reads a format of Python's struct, such as ">2xHf".
class StructureReader {
 public:
  explicit StructureReader(Swaps swaps) : swaps_(swaps) {}

  std::vector<ValueLayout> read(std::string_view format, std::optional<int64_t> count) {
    // Without a sign the order is that of the machine, and Home Assistant runs on little-endian ones.
    little_ = !format.starts_with('>') && !format.starts_with('!');
    const bool aligned = format.find_first_of("<>!=") != 0;
    if (format.find_first_of("<>!=@") == 0) format.remove_prefix(1);
    std::optional<int64_t> repeat;
    for (const char letter : format) {
      if (letter >= '0' && letter <= '9') {
        repeat = std::min<int64_t>(repeat.value_or(0) * 10 + (letter - '0'), 1000);
      } else if (letter != ' ') {
        add(letter, std::exchange(repeat, std::nullopt).value_or(1), aligned);
      }
    }
    if (values_.empty() || repeat || bytes_ % 2 != 0 || bytes_ != 2 * count.value_or(bytes_ / 2)) {
      throw Unusable("structure does not describe values that fill count registers");
    }
    for (ValueLayout& value : values_) {
      if (swaps_.words) value.offset = bytes_ / 2 - value.offset - value.width;
    }
    return std::move(values_);
  }

 private:
  void add(char letter, int64_t repeat, bool aligned) {
    if (letter == 'x') return advance(repeat);
    if (letter == 's' && !swaps_.words && bytes_ % 2 == 0 && repeat % 2 == 0) {
      values_.push_back({Type::string, swaps_.order(1), bytes_ / 2, repeat / 2});
      return advance(repeat);
    }
    for (; repeat > 0; --repeat) {
      if (letter == 'B') {
        const bool high = (bytes_ % 2 == 0) != swaps_.bytes;
        values_.push_back({Type::u16, Order::abcd, bytes_ / 2, 1, static_cast<uint16_t>(high ? 0xFF00 : 0x00FF)});
        advance(1);
      } else {
        add_number(letter, aligned);
      }
    }
  }

  void add_number(char letter, bool aligned) {
    for (const NumberType& known : kNumberTypes) {
      if (known.letters.find(letter) == std::string_view::npos) continue;
      if (bytes_ % 2 != 0) throw Unusable("structure has a number that starts in the middle of a register");
      if (aligned && (letter == 'l' || letter == 'L' || bytes_ % (2 * known.width) != 0)) {
        throw Unusable("the sizes in structure depend on the machine; start it with < or >");
      }
      const Swaps swaps{swaps_.bytes != little_, swaps_.words != little_};
      values_.push_back({known.type, swaps.order(known.width), bytes_ / 2, known.width});
      return advance(2 * known.width);
    }
    throw Unusable(fmt::format("io2mqtt has no type for this {} in structure", quote(std::string(1, letter))));
  }

  void advance(int64_t bytes) {
    bytes_ += bytes;
    if (bytes_ > 2 * kMostRegistersRead) throw Unusable("structure is longer than one request can read");
  }

  Swaps swaps_;
  bool little_ = false;
  int64_t bytes_ = 0;
  std::vector<ValueLayout> values_;
};

}  // namespace

std::vector<ValueLayout> read_value_layouts(Mapping& sensor) {
  const std::string name = to_lower(sensor.text("data_type").value_or(sensor.has("structure") ? "custom" : "int"));
  const auto count = sensor.whole("count", 1, kMostRegistersRead);
  const Swaps swaps = read_swaps(sensor);
  if (name == "custom") {
    auto values = StructureReader(swaps).read(required(sensor.text("structure"), "structure"), count);
    if (values.size() > 1) {
      sensor.note("structure", "each value of structure is a point of its own, not part of one text with commas");
    }
    return values;
  }
  if (name == "string") {
    if (swaps.words) throw Unusable("io2mqtt cannot read the registers of a string in reverse");
    return {{Type::string, swaps.order(1), 0, required(count, "count")}};
  }
  std::vector<ValueLayout> values(read_extra_count(sensor) + 1, number_layout(sensor, name, count, swaps));
  for (size_t index = 0; index < values.size(); ++index) values[index].offset = index * values[index].width;
  return values;
}

}  // namespace io2mqtt::importer
