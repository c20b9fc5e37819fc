#pragma once

#include <optional>
#include <span>
#include <vector>

#include "device/profile/profile.hpp"

namespace io2mqtt {
inline namespace device {

/// What one request may cover, and what it should.
struct ReadLimits {
  uint16_t max_gap = 0;  ///< How many unused addresses the device lets a request read across.
  uint16_t max_read = 125;
  uint16_t max_read_bits = kMostBits;
  /// Unused bytes that take as long on the wire as one more request. A longer gap is not worth reading across.
  size_t request_cost = kFreeBytes;
  std::vector<Block> alone;     ///< Blocks that are never merged with another.
  std::vector<Block> together;  ///< Ranges that go into one request if they fit, whatever their gaps.

  static constexpr uint16_t kMostBits = 2000;
  static constexpr size_t kFreeBytes = 256;
};

/// The requests that read a set of blocks, each block whole in one of them.
class ReadPlan {
 public:
  struct Read {
    Block block;
    size_t first = 0;  ///< The range of wanted blocks that it is for.
    size_t last = 0;
    bool seam = false;  ///< A split parted it from the read before, perhaps needlessly.
  };

  ReadPlan() = default;
  /// `wanted` is sorted.
  ReadPlan(std::vector<Block> wanted, const ReadLimits& limits);

  const std::vector<Read>& reads() const { return reads_; }
  std::span<const Block> wanted_by(const Read& read) const;

  /// Puts two halves in the place of a read that the device refused. False if it is for one block only.
  bool split(size_t index);
  /// Halving around a bad address leaves more pieces than it must. This is the read at `index` together with the next,
  /// if a split parted them; each such pair is offered once.
  std::optional<Read> offer_join(size_t index);
  void join(size_t index);

 private:
  Read read_for(size_t first, size_t last, bool seam) const;
  template <class MayMerge>
  void merge(const ReadLimits& limits, MayMerge may_merge);

  std::vector<Block> wanted_;
  std::vector<Read> reads_;
};

}  // namespace device
}  // namespace io2mqtt
