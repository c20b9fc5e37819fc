#pragma once

#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "device/stored/outbox.hpp"
#include "store/packed_memory.hpp"

// What passes between the store's memory and its file.
namespace io2mqtt::store {

struct Losses {
  uint64_t events = 0;
  uint64_t history = 0;

  void count(OutboxMessage::Kind kind) { ++(kind == OutboxMessage::Kind::event ? events : history); }
  bool operator==(const Losses&) const = default;
};

struct Header {
  std::string instance;
  std::string epoch;
  std::string totals_lost;   ///< Not empty: this store took the place of a damaged one.
  uint64_t seq_floor = 0;    ///< Every module's next seq is above this.
  uint64_t seq_ceiling = 0;  ///< No seq of this epoch was above this.
  bool clean = true;         ///< The last run stopped in order, so each module's last seq is known.
  Losses losses;
  bool operator==(const Header&) const = default;
};

/// A section and a key.
using NoteKey = std::pair<std::string, std::string>;

/// All of a file but the messages themselves.
struct Contents {
  Header header;
  std::map<std::string, PackedMemory> memories;
  std::map<std::string, uint64_t> sequences;
  std::map<NoteKey, std::string> notes;
  uint64_t messages = 0;
  uint64_t last_row = 0;
};

/// Both ends belong to it.
struct RowRange {
  uint64_t first = 0;
  uint64_t last = 0;
};

/// One transaction. A message's id is its row.
struct Batch {
  std::optional<Header> header;
  std::vector<std::pair<std::string, PackedMemory>> memories;
  std::map<std::string, uint64_t> sequences;
  std::map<NoteKey, std::optional<std::string>> notes;  ///< Nothing: erased.
  std::vector<OutboxMessage> messages;
  std::vector<RowRange> acknowledged;
};

}  // namespace io2mqtt::store
