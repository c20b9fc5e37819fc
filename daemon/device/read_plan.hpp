#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "device/profile.hpp"

namespace io2mqtt {
inline namespace device {

inline constexpr uint16_t kMostBitsInARead = 2000;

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
  /// Merges neighbours, across gaps of at most `max_gap` addresses, into reads of at most `max_read` registers.
  ReadPlan(std::vector<Block> wanted, uint16_t max_gap, uint16_t max_read);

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

  std::vector<Block> wanted_;
  std::vector<Read> reads_;
};

}  // namespace device
}  // namespace io2mqtt
