#include "modbus/request_parts.hpp"

#include <algorithm>
#include <array>

#include "modbus/body.hpp"

namespace io2mqtt::modbus {
namespace {

constexpr uint16_t kCoilOn = 0xFF00;
/// The count of a queue, and its 31 values.
constexpr int kLongestFifo = 32;

/// The address and the count that stand at `at`.
Block block_at(std::string_view request, size_t at, Table table) {
  return {table, word_at(request, at), word_at(request, at + 2)};
}

/// Takes the address, the count, the byte count and the values that begin at `at`. False if the counts disagree.
bool take_values(std::string_view request, size_t at, Table table, RequestParts& parts) {
  const Block block = block_at(request, at, table);
  const std::string_view data = request.substr(at + 5);
  if (data.size() != (holds_bits(table) ? (block.count + 7U) / 8 : 2U * block.count)) return false;
  for (size_t i = 0; i < block.count; ++i) {
    parts.words.push_back(holds_bits(table) ? byte_at(data, i / 8) >> i % 8 & 1 : word_at(data, 2 * i));
  }
  parts.written = block;
  return true;
}

bool take_parts(std::string_view request, RequestParts& parts) {
  constexpr std::array tables{Table::coil, Table::discrete, Table::holding, Table::input};
  switch (function_of(request)) {
    case 0x01:
    case 0x02:
    case 0x03:
    case 0x04: parts.read = block_at(request, 2, tables.at(function_of(request) - 1U)); return true;
    case 0x05:
      parts.written = {Table::coil, word_at(request, 2), 1};
      parts.words = {word_at(request, 4) == kCoilOn ? uint16_t{1} : word_at(request, 4)};
      // The word 1 is not ON, and could not be told from it afterwards.
      return word_at(request, 4) != 1;
    case 0x06:
      parts.written = {Table::holding, word_at(request, 2), 1};
      parts.words = {word_at(request, 4)};
      return true;
    case 0x0F: return take_values(request, 2, Table::coil, parts);
    case 0x10: return take_values(request, 2, Table::holding, parts);
    case 0x16:
      parts.written = {Table::holding, word_at(request, 2), 1};
      parts.kept_bits = word_at(request, 4);
      parts.words = {static_cast<uint16_t>(word_at(request, 6) & ~parts.kept_bits)};
      return true;
    case 0x17: parts.read = block_at(request, 2, Table::holding); return take_values(request, 6, Table::holding, parts);
    case 0x18:
      if (request.size() != 4) return false;
      parts.read = {Table::holding, word_at(request, 2),
                    static_cast<uint16_t>(std::min(kLongestFifo, 0x10000 - word_at(request, 2)))};
      return true;
    default: return true;
  }
}

}  // namespace

Expected<RequestParts, ExceptionCode> parts_of(std::string_view request) {
  if (function_of(request) == 0 || function_of(request) >= kExceptionBit) return failure(kIllegalFunction);
  RequestParts parts;
  if (request_size(request).value_or(request.size()) != request.size() || !take_parts(request, parts)) {
    return failure(kIllegalValue);
  }
  for (const auto& block : {parts.read, parts.written}) {
    if (!block) continue;
    if (block->count == 0 || block->count > (holds_bits(block->table) ? 2000 : 125)) return failure(kIllegalValue);
    if (block->end() > 0x10000) return failure(kIllegalAddress);
  }
  return parts;
}

}  // namespace io2mqtt::modbus
