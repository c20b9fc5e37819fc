#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "explore/reader.hpp"
#include "util/ip.hpp"

namespace io2mqtt::explore {

/// What a person wants to look at, from the command line or over HTTP.
struct Query {
  // One of these five says where.
  std::string module;
  std::string bus;
  std::string device;
  std::string host;
  std::optional<IpRange> range;

  uint16_t port = Dialled().port;
  Unit unit;
  bool has_unit_id = false;  ///< Otherwise `module` gives it.
  // Of a serial port that is opened for this query.
  std::optional<uint8_t> data_bits;
  bool echo = false;

  Block block{Table::holding, 0, 1};  ///< For a read.
  // For a scan of a serial line. Empty: the usual ones.
  std::vector<uint32_t> bauds;
  std::vector<Parity> parities;
  std::vector<uint8_t> units;

  bool is_serial() const { return !bus.empty() || !device.empty(); }
};

// Each takes what people type, or says what is wrong with it.
Expected<IpRange> parse_range(std::string_view text);
/// Such as "1-10,247".
Expected<std::vector<uint8_t>> parse_units(std::string_view text);
Expected<Parity> parse_parity(std::string_view text);
/// In decimal, or with "0x". `count` is in registers or bits.
Expected<Block> parse_block(std::string_view table, std::string_view address, int count);

/// What does not fit together in it, with the fix.
std::optional<std::string> mistake_in(const Query& query);

/// From the body of a request. Only a serial port passes as `device`.
Expected<Query> parse_query(std::string_view json);
/// The place, the unit and the block, as parse_query() takes them.
std::string query_json(const Query& query);

}  // namespace io2mqtt::explore
