#include "device/values/read_plan.hpp"

#include <algorithm>
#include <utility>

namespace io2mqtt {
inline namespace device {

template <class MayMerge>
void ReadPlan::merge(const ReadLimits& limits, MayMerge may_merge) {
  const auto is_alone = [&](const Block& block) { return std::ranges::count(limits.alone, block) > 0; };
  for (const Read& next : std::exchange(reads_, {})) {
    if (!reads_.empty()) {
      Read& read = reads_.back();
      const int count = std::max(read.block.end(), next.block.end()) - read.block.address;
      if (read.block.table == next.block.table && !is_alone(read.block) && !is_alone(next.block) &&
          count <= (holds_bits(read.block.table) ? limits.max_read_bits : limits.max_read) &&
          may_merge(read.block, next.block)) {
        read.block.count = static_cast<uint16_t>(count);
        read.last = next.last;
        continue;
      }
    }
    reads_.push_back(next);
  }
}

ReadPlan::ReadPlan(std::vector<Block> wanted, const ReadLimits& limits) : wanted_(std::move(wanted)) {
  for (size_t i = 0; i < wanted_.size(); ++i) reads_.push_back({wanted_[i], i, i + 1});
  // What belongs together is merged first, so that the limit of a request's size does not fall in the middle of it.
  merge(limits, [&](const Block& read, const Block& next) {
    return std::ranges::any_of(limits.together,
                               [&](const Block& range) { return range.overlaps(read) && range.overlaps(next); });
  });
  merge(limits, [&](const Block& read, const Block& next) {
    const int gap = next.address - read.end();
    const int bytes = holds_bits(read.table) ? gap / 8 : 2 * gap;
    return gap <= limits.max_gap && bytes <= static_cast<int>(limits.request_cost);
  });
  reads_.shrink_to_fit();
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

}  // namespace device
}  // namespace io2mqtt
