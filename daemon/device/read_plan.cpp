#include "device/read_plan.hpp"

#include <algorithm>
#include <utility>

namespace io2mqtt::inline device {

ReadPlan::ReadPlan(std::vector<Block> wanted, uint16_t max_gap, uint16_t max_read) : wanted_(std::move(wanted)) {
  std::sort(wanted_.begin(), wanted_.end());
  wanted_.erase(std::unique(wanted_.begin(), wanted_.end()), wanted_.end());
  wanted_.shrink_to_fit();
  for (size_t i = 0; i < wanted_.size(); ++i) {
    const Block& next = wanted_[i];
    if (!reads_.empty()) {
      Read& read = reads_.back();
      const int count = std::max(read.block.end(), next.end()) - read.block.address;
      if (read.block.table == next.table && next.address <= read.block.end() + max_gap &&
          count <= (holds_bits(next.table) ? kMostBitsInARead : max_read)) {
        read.block.count = static_cast<uint16_t>(count);
        read.last = i + 1;
        continue;
      }
    }
    reads_.push_back({next, i, i + 1});
  }
}

std::span<const Block> ReadPlan::wanted_by(const Read& read) const {
  return std::span(wanted_).subspan(read.first, read.last - read.first);
}

bool ReadPlan::split(size_t index) {
  const Read whole = reads_.at(index);
  if (whole.last - whole.first < 2) return false;
  const size_t middle = (whole.first + whole.last) / 2;
  reads_[index] = read_for(whole.first, middle, whole.seam);
  reads_.insert(reads_.begin() + static_cast<ptrdiff_t>(index + 1), read_for(middle, whole.last, true));
  return true;
}

std::optional<ReadPlan::Read> ReadPlan::offer_join(size_t index) {
  if (index + 1 >= reads_.size() || !std::exchange(reads_[index + 1].seam, false)) return std::nullopt;
  return read_for(reads_[index].first, reads_[index + 1].last, reads_[index].seam);
}

void ReadPlan::join(size_t index) {
  reads_[index] = read_for(reads_[index].first, reads_.at(index + 1).last, reads_[index].seam);
  reads_.erase(reads_.begin() + static_cast<ptrdiff_t>(index + 1));
}

ReadPlan::Read ReadPlan::read_for(size_t first, size_t last, bool seam) const {
  Read read{wanted_[first], first, last, seam};
  for (const Block& block : wanted_by(read)) {
    read.block.count = static_cast<uint16_t>(std::max(read.block.end(), block.end()) - read.block.address);
  }
  return read;
}

}  // namespace io2mqtt::inline device
