#include "sim/modbus.hpp"

#include <array>

namespace io2mqtt::sim {
namespace {

constexpr size_t kHead = 5;  // function, address, and a count or a value
constexpr size_t kMostBits = 2000;
constexpr size_t kMostRegisters = 125;

size_t data_size(Table table, size_t count) { return holds_bits(table) ? (count + 7) / 8 : count * 2; }

bool count_fits(Table table, size_t count) {
  return count >= 1 && count <= (holds_bits(table) ? kMostBits : kMostRegisters);
}

Refusal serve_read(Unit& unit, Table table, std::span<const uint8_t> request, Bytes& reply) {
  if (request.size() != kHead || !count_fits(table, word_at(request, 3))) return Refusal::value;
  std::array<uint16_t, kMostBits> buffer;
  const std::span values(buffer.data(), word_at(request, 3));
  if (const Refusal refusal = unit.read({request[0], table, word_at(request, 1)}, values); refusal != Refusal::none) {
    return refusal;
  }
  reply.push_back(request[0]);
  reply.push_back(data_size(table, values.size()));
  const size_t start = reply.size();
  reply.resize(start + reply.back());
  for (size_t i = 0; i < values.size(); ++i) {
    if (holds_bits(table)) {
      reply[start + i / 8] |= (values[i] != 0 ? 1 : 0) << i % 8;
    } else {
      reply[start + 2 * i] = values[i] >> 8;
      reply[start + 2 * i + 1] = values[i] & 0xFF;
    }
  }
  return Refusal::none;
}

/// Nothing when the request is malformed, or gives a coil a word that is neither on nor off.
std::vector<uint16_t> single_value(Table table, std::span<const uint8_t> request) {
  if (request.size() != kHead) return {};
  const uint16_t value = word_at(request, 3);
  if (!holds_bits(table)) return {value};
  if (value != 0 && value != 0xFF00) return {};
  return {static_cast<uint16_t>(value != 0)};
}

/// Nothing when the request is malformed.
std::vector<uint16_t> several_values(Table table, std::span<const uint8_t> request) {
  if (request.size() <= kHead) return {};
  const size_t count = word_at(request, 3);
  const auto data = request.subspan(kHead + 1);
  if (!count_fits(table, count) || request[kHead] != data.size() || data.size() != data_size(table, count)) return {};
  std::vector<uint16_t> values(count);
  for (size_t i = 0; i < count; ++i) values[i] = holds_bits(table) ? data[i / 8] >> i % 8 & 1 : word_at(data, 2 * i);
  return values;
}

Refusal serve_write(Unit& unit, Table table, bool single, std::span<const uint8_t> request, Bytes& reply) {
  const auto values = single ? single_value(table, request) : several_values(table, request);
  if (values.empty() && (!single || request.size() != kHead)) return Refusal::value;
  const uint16_t address = word_at(request, 1);
  const Refusal refusal = values.empty() ? unit.write_coil_word(address, word_at(request, 3))
                                         : unit.write({request[0], table, address}, values);
  if (refusal == Refusal::none) reply.insert(reply.end(), request.begin(), request.begin() + kHead);
  return refusal;
}

Refusal serve(Unit& unit, std::span<const uint8_t> request, Bytes& reply) {
  switch (request[0]) {
    case 0x01: return serve_read(unit, Table::coil, request, reply);
    case 0x02: return serve_read(unit, Table::discrete, request, reply);
    case 0x03: return serve_read(unit, Table::holding, request, reply);
    case 0x04: return serve_read(unit, Table::input, request, reply);
    case 0x05: return serve_write(unit, Table::coil, true, request, reply);
    case 0x06: return serve_write(unit, Table::holding, true, request, reply);
    case 0x0F: return serve_write(unit, Table::coil, false, request, reply);
    case 0x10: return serve_write(unit, Table::holding, false, request, reply);
    default: return Refusal::function;
  }
}

}  // namespace

void answer(Unit& unit, std::span<const uint8_t> request, Bytes& reply) {
  if (const Refusal refusal = serve(unit, request, reply); refusal != Refusal::none) {
    reply.push_back(request[0] | 0x80);
    reply.push_back(static_cast<uint8_t>(refusal));
  }
}

uint16_t rtu_crc(std::span<const uint8_t> bytes) {
  uint16_t crc = 0xFFFF;
  for (const uint8_t byte : bytes) {
    crc ^= byte;
    for (int bit = 0; bit < 8; ++bit) crc = (crc & 1) != 0 ? crc >> 1 ^ 0xA001 : crc >> 1;
  }
  return crc;
}

}  // namespace io2mqtt::sim
