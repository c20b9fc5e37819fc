#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "device/profile.hpp"

namespace io2mqtt {

/// A run of addresses in one table: what one request reads or writes.
struct Block {
  Table table = Table::holding;
  uint16_t address = 0;
  uint16_t count = 0;

  int end() const { return address + count; }
  bool contains(const Block& other) const {
    return table == other.table && address <= other.address && other.end() <= end();
  }
  auto operator<=>(const Block&) const = default;
};

inline Block block_of(const Point& point) { return {point.table, point.address, point.width()}; }

/// The fewest requests that hold each wanted block whole, across gaps of at most `max_gap` addresses.
std::vector<Block> plan_reads(std::vector<Block> wanted, uint16_t max_gap, uint16_t max_read);

/// Two smaller requests that together hold every wanted block of `request`; nothing if it holds only one.
std::optional<std::pair<Block, Block>> split_read(const Block& request, std::span<const Block> wanted);

}  // namespace io2mqtt
