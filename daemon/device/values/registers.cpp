#include "device/values/registers.hpp"

#include <algorithm>
#include <array>

#include "util/prefetch.hpp"

namespace io2mqtt {
inline namespace device {

Registers::Registers(std::shared_ptr<const RegisterMap> map)
    : map_(std::move(map)), states_(map_->slots.size()), words_(2 * size_t{map_->word_count}) {}

void Registers::begin_poll(ReadExtent extent, size_t pace, bool retry) {
  prefetch_all<SlotState>(states_);
  prefetch_all<uint16_t>(words_);
  if (std::exchange(recovered_, false)) own_plans_.reset();
  plan_index_ = static_cast<uint32_t>(extent == ReadExtent::all ? map_->paces.size() : pace);
  reads_left_ = static_cast<uint32_t>(plan().reads.reads().size());
  position_ = failed_ && reads_left_ > 0 ? position_ % reads_left_ : 0;
  asking_.reset();
  retried_.reset();
  splitting_ = asked_ = answered_ = failed_ = false;
  if (!retry || failing_count_ == 0) return;
  // Each try may cost a timeout, so the reads that keep failing take turns.
  for (const ReadPlan::Read& read : plan().reads.reads()) {
    if (!all_are(read, Status::failing)) continue;
    const uint32_t slot = slots_of(read).front();
    if (!retried_ || (*retried_ <= last_retried_ && slot > last_retried_)) retried_ = slot;
  }
  last_retried_ = retried_.value_or(0);
}

ReadPlan& Registers::own_plan() {
  if (!own_plans_) own_plans_ = std::make_unique<std::vector<RegisterMap::Plan>>(map_->plans);
  return (*own_plans_)[plan_index_].reads;
}

std::span<const uint32_t> Registers::slots_of(const ReadPlan::Read& read) const {
  return std::span(plan().slots).subspan(read.first, read.last - read.first);
}

bool Registers::all_are(const ReadPlan::Read& read, Status status) const {
  return std::ranges::all_of(slots_of(read), [&](uint32_t slot) { return states_[slot].status == status; });
}

bool Registers::is_left_out(const ReadPlan::Read& read) const {
  return (refused_count_ > 0 && all_are(read, Status::refused)) ||
         (failing_count_ > 0 && all_are(read, Status::failing));
}

bool Registers::is_due(size_t index) const {
  const ReadPlan::Read& read = plan().reads.reads()[index];
  if (states_[slots_of(read).front()].staged) return false;
  if (!is_left_out(read) || retried_ == slots_of(read).front()) return true;
  // A refusal costs no timeout, so it is asked for again with the settings.
  if (plan_index_ == map_->paces.size() && all_are(read, Status::refused)) return true;
  // Where no poll has anything left to read, this one must still ask, to learn whether the device is there.
  if (asked_ || reads_left_ > 1) return false;
  for (size_t slot = 0; slot < states_.size(); ++slot) {
    if (map_->slots[slot].paces != 0 && states_[slot].status <= Status::read) return false;
  }
  return true;
}

void Registers::advance() {
  position_ = position_ + 1 == plan().reads.reads().size() ? 0 : position_ + 1;
  --reads_left_;
}

std::optional<Block> Registers::next_read() {
  if (asking_) return asking_->block;
  while (reads_left_ > 0 && !is_due(position_)) advance();
  if (reads_left_ == 0) return std::nullopt;
  const auto& reads = plan().reads.reads();
  asked_ = true;
  if (own_plans_ && !splitting_ && reads_left_ > 1 && position_ + 1 < reads.size() && !is_left_out(reads[position_]) &&
      !is_left_out(reads[position_ + 1]) && is_due(position_ + 1)) {
    asking_ = own_plan().offer_join(position_);
  }
  joined_ = asking_.has_value();
  if (!joined_) asking_ = reads[position_];
  return asking_->block;
}

void Registers::take_reply(std::span<const uint16_t> words) {
  const ReadPlan::Read read = *std::exchange(asking_, std::nullopt);
  const bool was_failing = failing_count_ > 0 && all_are(read, Status::failing);
  for (const uint32_t index : slots_of(read)) {
    const RegisterMap::Slot& slot = map_->slots[index];
    uint16_t* const staged = &words_[map_->word_count + slot.offset];
    const uint16_t* const got = &words[slot.block.address - read.block.address];
    for (size_t i = 0; i < slot.block.count; ++i) staged[i] = got[i];
    states_[index].staged = true;
    states_[index].failures = 0;
  }
  answered_ = read_since_failure_ = true;
  if (joined_) {
    own_plan().join(position_);
    --reads_left_;
  }
  advance();
  if (!was_failing) return;
  // What kept this read from working may have kept the others from it too, so this poll tries them again.
  reads_left_ = static_cast<uint32_t>(plan().reads.reads().size() - 1);
  for (uint32_t slot = 0; slot < states_.size(); ++slot) {
    if (states_[slot].status == Status::failing) set_status(slot, Status::unread);
  }
}

bool Registers::take_failure(Reply reply) {
  const ReadPlan::Read read = *std::exchange(asking_, std::nullopt);
  answered_ = answered_ || reply == Reply::refused || reply == Reply::busy;
  // The two reads are asked for apart, as before.
  if (joined_ && reply != Reply::failed) return true;
  if (reply == Reply::refused) {
    split_or_leave_out(Status::refused);
    return true;
  }
  bool failed_before = true;
  for (const uint32_t slot : slots_of(read)) {
    if (states_[slot].failures == 2) continue;
    ++states_[slot].failures;
    failed_before = false;
  }
  if (failed_before && reply == Reply::fault) {
    split_or_leave_out(Status::failing);
    return true;
  }
  const bool known = all_are(read, Status::failing);
  const bool left_out = known || (failed_before && (reply == Reply::busy || read_since_failure_));
  if (left_out) {
    for (const uint32_t slot : slots_of(read)) set_status(slot, Status::failing);
  }
  // One more read that fails right after this one speaks for a device that has gone.
  read_since_failure_ = read_since_failure_ && known;
  failed_ = !left_out;
  advance();
  return left_out;
}

void Registers::split_or_leave_out(Status status) {
  const ReadPlan::Read read = plan().reads.reads()[position_];
  if (read.last - read.first > 1 && !all_are(read, status)) {
    own_plan().split(position_);
    ++reads_left_;
    splitting_ = true;
    return;
  }
  for (const uint32_t slot : slots_of(read)) set_status(slot, status);
  advance();
}

void Registers::end_poll() {
  failed_ = !is_poll_complete();
  reads_left_ = 0;
  asking_.reset();
  polled_counters_ = plan_index_ == map_->paces.size();
  for (uint32_t index = 0; index < states_.size(); ++index) {
    const RegisterMap::Slot& slot = map_->slots[index];
    SlotState& state = states_[index];
    polled_counters_ = polled_counters_ || (slot.counted && (slot.paces >> plan_index_ & 1) != 0);
    state.fresh = state.staged && (!failed_ || slot.counted);
    state.staged = false;
    if (state.fresh) put(index, std::span(words_).subspan(map_->word_count + slot.offset, slot.block.count));
  }
}

bool Registers::fill(ReadExtent extent, const Ask& ask) {
  begin_poll(extent);
  std::array<uint16_t, ReadLimits::kMostBits> buffer{};
  while (const auto block = next_read()) {
    const auto words = std::span(buffer).first(block->count);
    const Reply reply = ask(*block, words);
    if (reply == Reply::read) {
      take_reply(words);
    } else if (!take_failure(reply)) {
      break;
    }
  }
  end_poll();
  return !failed_;
}

std::optional<Block> Registers::block_for(size_t point) const {
  if (!is_read(point)) return std::nullopt;
  const RegisterMap::Slot& slot = map_->slots[map_->places[point].slot];
  return slot.whole_poll ? std::nullopt : std::optional(slot.block);
}

void Registers::store(size_t point, std::span<const uint16_t> words) {
  const uint32_t slot = map_->places[point].slot;
  if (words.empty()) return set_status(slot, Status::refused);
  put(slot, words);
  std::ranges::copy(words, words_.begin() + map_->word_count + map_->slots[slot].offset);
}

void Registers::store_late(std::span<const size_t> points, Block block, std::span<const uint16_t> words) {
  for (SlotState& state : states_) state.fresh = false;
  for (const size_t point : points) {
    const uint32_t slot = map_->places[point].slot;
    const Block& own = map_->slots[slot].block;
    if (!block.contains(own)) continue;
    put(slot, words.subspan(own.address - block.address, own.count));
    states_[slot].fresh = true;
  }
}

std::span<const uint16_t> Registers::words(size_t point) const {
  if (!is_read(point) || state_of(point).status != Status::read) return {};
  return std::span(words_).subspan(map_->places[point].offset, map_->places[point].width);
}

void Registers::put(uint32_t slot, std::span<const uint16_t> words) {
  uint16_t* const held = &words_[map_->slots[slot].offset];
  unsigned difference = 0;
  for (size_t i = 0; i < words.size(); ++i) difference |= std::exchange(held[i], words[i]) ^ words[i];
  if (difference != 0) ++revision_;
  if (states_[slot].status != Status::read) set_status(slot, Status::read);
}

void Registers::set_status(uint32_t slot, Status status) {
  const Status before = states_[slot].status;
  if (before == status) return;
  states_[slot].status = status;
  refused_count_ += (status == Status::refused ? 1 : 0) - (before == Status::refused ? 1 : 0);
  failing_count_ += (status == Status::failing ? 1 : 0) - (before == Status::failing ? 1 : 0);
  recovered_ = recovered_ || (before > Status::read && status <= Status::read);
  ++revision_;
}

}  // namespace device
}  // namespace io2mqtt
