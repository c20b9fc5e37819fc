#pragma once

#include <functional>
#include <span>
#include <utility>
#include <vector>

#include "device/layout.hpp"
#include "device/read_plan.hpp"

namespace io2mqtt::inline device {

/// How much a read of a module covers. A poll leaves out the settings.
enum class ReadExtent : uint8_t { poll, all };

/// A copy of the registers that a layout needs, and the requests that fill it.
class Registers {
 public:
  explicit Registers(const Layout& layout);

  enum class Reply : uint8_t { read, refused, failed };
  using Ask = std::function<Reply(Block, std::span<uint16_t> words)>;
  /// Asks for each read of the extent, until one fails; then it is false.
  /// A block that is refused is split until only the points that the device does not have are left out.
  bool fill(ReadExtent extent, const Ask& ask);

  /// What the last successful read of the point gave. Empty if it was never read, or is refused.
  std::span<const uint16_t> words(size_t point) const;
  /// Whether the last fill() read the point.
  bool is_fresh(size_t point) const;
  bool is_refused(size_t point) const;
  size_t refused_count() const { return refused_count_; }
  /// Whether anything differs since the last call.
  bool take_changed() { return std::exchange(changed_, false); }

 private:
  /// What is known about one wanted block. Points that share their registers share a slot.
  struct Slot {
    Block block;
    uint32_t offset = 0;  ///< Into words_.
    uint32_t fill = 0;    ///< The fill() that last read it, or 0.
    bool refused = false;
    bool polled = false;
  };
  static constexpr uint32_t kNoSlot = ~uint32_t{0};

  void plan();
  Slot& slot_from(Slot* hint, const Block& block);
  void begin_fill();
  Reply repeat_poll(const Ask& ask);
  bool is_refused_alone(const ReadPlan& plan, size_t index);
  Reply fetch(const ReadPlan& plan, const ReadPlan::Read& read, const Ask& ask);
  void store(const ReadPlan& plan, const ReadPlan::Read& read, std::span<const uint16_t> words);
  void refuse(const Block& block);

  uint16_t max_gap_;
  uint16_t max_read_;
  std::vector<Slot> slots_;  ///< Sorted by block.
  std::vector<uint32_t> slot_of_point_;
  std::vector<uint16_t> words_;
  std::vector<uint16_t> reply_;
  ReadPlan poll_;
  ReadPlan all_;
  uint32_t fill_ = 0;
  size_t refused_count_ = 0;
  bool changed_ = false;
  bool recovered_ = false;
  bool plain_poll_ = false;  ///< The last fill() was a poll of one request, whose reply begins reply_.
};

}  // namespace io2mqtt::inline device
