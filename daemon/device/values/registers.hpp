#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "device/values/register_map.hpp"

namespace io2mqtt {
inline namespace device {

/// How much a read of a module covers. A poll leaves out the settings, and the points that have another pace.
enum class ReadExtent : uint8_t { poll, all };

/// A copy of the registers that a layout needs, and the polls that fill it, one request at a time. What a poll reads
/// takes effect all at once, when it ends.
class Registers {
 public:
  explicit Registers(std::shared_ptr<const RegisterMap> map);
  explicit Registers(const Layout& layout)
      : Registers(std::make_shared<const RegisterMap>(layout, ReadLimits::kFreeBytes)) {}

  const RegisterMap& map() const { return *map_; }

  enum class Reply : uint8_t {
    read,
    refused,  ///< The device does not have one of the addresses.
    fault,    ///< The device answered with another exception.
    busy,     ///< The device was busy for all of its timeout.
    failed,   ///< No reply, or none that could be used.
  };

  /// With `retry`, one of the reads that keep failing is tried again.
  void begin_poll(ReadExtent extent, size_t pace = 0, bool retry = false);
  /// The poll's next request, until its reply is taken. Nothing once it has asked for everything.
  std::optional<Block> next_read();
  void take_reply(std::span<const uint16_t> words);
  /// A read that is refused is split until only the points that the device does not have are left out. One that fails
  /// three times in a row while others work is left out too. False if the poll cannot go on; the next one then begins
  /// after this read.
  bool take_failure(Reply reply);
  /// Whether the poll has asked for everything, and got some sign that the device works.
  bool is_poll_complete() const { return !failed_ && reads_left_ == 0 && (answered_ || !asked_); }
  /// Of a poll that is not complete, only the counters that it read take effect.
  void end_poll();
  void abandon_poll() {
    failed_ = true;
    end_poll();
  }
  /// Whether the device has answered a request of this poll, or of the last if none is under way.
  bool has_answered() const { return answered_; }

  using Ask = std::function<Reply(Block, std::span<uint16_t> words)>;
  /// A whole poll in one call.
  bool fill(ReadExtent extent, const Ask& ask);

  /// The request that reads the point alone. Nothing if it can only be read by a whole poll, or not at all.
  std::optional<Block> block_for(size_t point) const;
  bool is_read(size_t point) const { return map_->places[point].slot != RegisterMap::kNoSlot; }
  /// What block_for() gave, or nothing if the device refused it. It takes effect at once, and also in a poll under way.
  void store(size_t point, std::span<const uint16_t> words);
  /// Makes these the only fresh points, with their words from a reply that came late.
  void store_late(std::span<const size_t> points, Block block, std::span<const uint16_t> words);

  /// What the last successful read of the point gave. Empty if it was never read, is refused, or keeps failing.
  std::span<const uint16_t> words(size_t point) const;
  /// Whether the last poll read the point.
  bool is_fresh(size_t point) const { return is_read(point) && state_of(point).fresh; }
  bool is_refused(size_t point) const { return is_read(point) && state_of(point).status == Status::refused; }
  bool is_failing(size_t point) const { return is_read(point) && state_of(point).status == Status::failing; }
  size_t refused_count() const { return refused_count_; }
  size_t failing_count() const { return failing_count_; }
  /// Whether the last poll was one of those that read the counters.
  bool polled_counters() const { return polled_counters_; }
  /// It starts at 0, and grows whenever words() changes for any point.
  uint64_t revision() const { return revision_; }

 private:
  enum class Status : uint8_t { unread, read, refused, failing };

  struct SlotState {
    Status status : 2 = Status::unread;
    uint8_t failures : 2 = 0;  ///< Of the last requests for it, up to 2.
    bool staged : 1 = false;   ///< The poll under way has read it.
    bool fresh : 1 = false;
  };

  const SlotState& state_of(size_t point) const { return states_[map_->places[point].slot]; }
  const RegisterMap::Plan& plan() const { return (own_plans_ ? *own_plans_ : map_->plans)[plan_index_]; }
  ReadPlan& own_plan();
  std::span<const uint32_t> slots_of(const ReadPlan::Read& read) const;
  bool all_are(const ReadPlan::Read& read, Status status) const;
  bool is_left_out(const ReadPlan::Read& read) const;
  bool is_due(size_t index) const;
  void advance();
  void split_or_leave_out(Status status);
  void set_status(uint32_t slot, Status status);
  void put(uint32_t slot, std::span<const uint16_t> words);

  std::shared_ptr<const RegisterMap> map_;
  std::unique_ptr<std::vector<RegisterMap::Plan>> own_plans_;  ///< Null until the device makes it split a read.
  std::vector<SlotState> states_;
  std::vector<uint16_t> words_;  ///< Those in effect, and after them those of the poll under way.
  uint64_t revision_ = 0;
  uint32_t refused_count_ = 0;
  uint32_t failing_count_ = 0;
  uint32_t last_retried_ = 0;        ///< A slot.
  bool recovered_ = false;           ///< A slot has come back, so the splits may be needless.
  bool read_since_failure_ = false;  ///< Since a poll last failed.
  bool polled_counters_ = true;

  // Of the poll under way.
  std::optional<ReadPlan::Read> asking_;
  uint32_t plan_index_ = 0;
  uint32_t position_ = 0;
  uint32_t reads_left_ = 0;
  std::optional<uint32_t> retried_;  ///< The slot whose read is to be tried although it keeps failing.
  bool joined_ = false;
  bool splitting_ = false;
  bool asked_ = false;
  bool answered_ = false;
  bool failed_ = false;
};

}  // namespace device
}  // namespace io2mqtt
