#pragma once

#include <cstdint>
#include <string>

#include "util/time.hpp"

namespace io2mqtt::inline device {

struct Event {
  enum class Type : uint8_t { input, counter_reset };

  WallTime time;
  Type type = Type::input;
  std::string point;
  // Of an input, after `invert`.
  bool value = false;
  uint64_t rises = 0;
  uint64_t falls = 0;
};

}  // namespace io2mqtt::inline device
