#pragma once

#include <cstdint>
#include <vector>

#include "device/profile/profile.hpp"
#include "import/mapping.hpp"

namespace io2mqtt::importer {

/// One value in the registers of a sensor.
struct ValueLayout {
  Type type = Type::i16;
  Order order = Order::abcd;
  int64_t offset = 0;  ///< In registers, from the sensor's address.
  int64_t width = 1;
  uint16_t mask = 0;  ///< Of a value that takes one byte of its register.
};

/// What `data_type`, `count`, `structure`, `swap` and `virtual_count` say. Throws Unusable.
std::vector<ValueLayout> read_value_layouts(Mapping& sensor);

}  // namespace io2mqtt::importer
