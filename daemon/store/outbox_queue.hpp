#pragma once

#include <map>
#include <optional>
#include <vector>

#include "store/records.hpp"
#include "util/time.hpp"

namespace io2mqtt::store {

/// The outbox's order and bookkeeping, with no I/O and no lock. Memory holds its head, ready to be sent, and its tail,
/// not yet written. Whatever lies between is only in the file.
class OutboxQueue {
 public:
  void add(OutboxMessage::Kind kind, const std::string& module, std::string payload, TimePoint now);
  std::vector<OutboxMessage> take(size_t most);
  void acknowledge(uint64_t id, TimePoint now);
  void set_connected(bool connected);

  /// A file takes the place of the last one, if any. Its messages go first.
  void attach(const Contents& contents);
  /// When the file should next be brought up to date.
  TimePoint due(Duration history_wait) const;
  /// False if messages wait and `room`, in bytes, is too small for the first.
  bool fill(Batch& batch, uint64_t room);
  void written(const std::vector<OutboxMessage>& dropped);
  void not_written(const Batch& batch);

  static constexpr size_t kPage = 1024;
  /// The rows to read a page from, when the head runs low.
  std::optional<RowRange> wanted() const;
  void loaded(std::vector<OutboxMessage> page);

  uint64_t depth() const { return held_.size() + only_on_disk_; }
  const Losses& losses() const { return losses_; }

 private:
  struct Held {
    OutboxMessage message;
    TimePoint added;
  };
  using Place = std::map<uint64_t, Held>::iterator;

  bool has_gap() const { return head_end_ < gap_end_; }
  void hold(OutboxMessage message, TimePoint added);
  Place release(Place place);
  void drop_for_memory();
  void release_stored();

  /// Ids start high, to leave room before them for a file that turns up late.
  uint64_t last_id_ = uint64_t{1} << 48;
  uint64_t row_offset_ = 0;  ///< Row minus id, modulo 2^64.
  std::map<uint64_t, Held> held_;
  size_t held_bytes_ = 0;

  // Each is the last id of its kind.
  uint64_t given_ = 0;
  uint64_t replayed_ = 0;
  uint64_t stored_ = 0;  ///< Counts a write that is under way.
  uint64_t stored_for_sure_ = 0;
  uint64_t head_end_ = 0;
  uint64_t gap_end_ = 0;

  uint64_t only_on_disk_ = 0;
  std::vector<RowRange> acknowledged_;
  TimePoint erase_due_ = TimePoint::max();
  Losses losses_;
  bool has_attached_ = false;
};

}  // namespace io2mqtt::store
