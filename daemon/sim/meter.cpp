#include "sim/meter.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

namespace io2mqtt::sim {
namespace {

constexpr uint16_t kHighestLimit = 630;

uint32_t tenths_as_float(double value) {
  return std::bit_cast<uint32_t>(static_cast<float>(std::round(value * 10) / 10));
}

}  // namespace

void Meter::advance(TimePoint now) {
  const double seconds = moving_ ? to_seconds(now - now_) : 0;
  watt_hours_ += volts() * amperes() * seconds / 3600;
  seconds_run_ += seconds;
  now_ = now;
}

double Meter::volts() const { return 230 + 2 * std::sin(seconds_run_ / 7); }

double Meter::amperes() const {
  return load_on_ != 0 ? std::min(10 + 3 * std::sin(seconds_run_ / 11), limit_ / 10.0) : 0;
}

Refusal Meter::read(Access access, std::span<uint16_t> values) {
  std::vector<uint16_t> table;
  if (access.table == Table::coil) table = {load_on_};
  if (access.table == Table::holding) table = {limit_};
  if (access.table == Table::input) {
    for (const uint32_t value : {tenths_as_float(volts()), tenths_as_float(amperes()),
                                 tenths_as_float(volts() * amperes()), static_cast<uint32_t>(watt_hours_)}) {
      table.push_back(value >> 16);
      table.push_back(value & 0xFFFF);
    }
  }
  if (access.address + values.size() > table.size()) return Refusal::address;
  std::copy_n(table.begin() + access.address, values.size(), values.begin());
  return Refusal::none;
}

Refusal Meter::write(Access access, std::span<const uint16_t> values) {
  if (access.address != 0 || values.size() != 1) return Refusal::address;
  if (values[0] > kHighestLimit) return Refusal::value;
  (access.table == Table::coil ? load_on_ : limit_) = values[0];
  return Refusal::none;
}

}  // namespace io2mqtt::sim
