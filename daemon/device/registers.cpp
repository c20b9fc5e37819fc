#include "device/registers.hpp"

#include <algorithm>

namespace io2mqtt::inline device {
namespace {

enum class Need : uint8_t { none, with_settings, every_poll };

/// Points that are not published are still read where events, totals or pulses rest on them.
std::vector<Need> needs_of(const Layout& layout) {
  std::vector<Need> needs(layout.points.size(), Need::none);
  const auto raise = [&](const std::string& name, Need need) {
    if (const auto index = layout.index_of(name)) needs[*index] = std::max(needs[*index], need);
  };
  for (size_t i = 0; i < needs.size(); ++i) {
    const Point& point = layout.points[i];
    if (point.kind == Kind::relay && !point.pulse_time.empty()) {
      needs[i] = std::max(needs[i], Need::with_settings);
      raise(point.pulse_time, Need::with_settings);
    }
    if (!point.enabled) continue;
    needs[i] = std::max(needs[i], point.kind == Kind::setting ? Need::with_settings : Need::every_poll);
    if (point.kind == Kind::input && point.events) {
      raise(point.rises, Need::every_poll);
      raise(point.falls, Need::every_poll);
    }
  }
  for (size_t i = 0; i < needs.size(); ++i) {
    if (needs[i] != Need::none) raise(layout.points[i].clear_on_read, Need::every_poll);
  }
  if (!needs.empty() && std::count(needs.begin(), needs.end(), Need::every_poll) == 0) needs.front() = Need::every_poll;
  return needs;
}

}  // namespace

Registers::Registers(const Layout& layout)
    : max_gap_(layout.max_gap), max_read_(layout.max_read), slot_of_point_(layout.points.size(), kNoSlot) {
  const auto needs = needs_of(layout);
  std::vector<Block> blocks;
  blocks.reserve(needs.size());
  for (size_t i = 0; i < needs.size(); ++i) {
    if (needs[i] != Need::none) blocks.push_back(block_of(layout.points[i]));
  }
  std::sort(blocks.begin(), blocks.end());
  blocks.erase(std::unique(blocks.begin(), blocks.end()), blocks.end());
  slots_.reserve(blocks.size());
  uint32_t size = 0;
  for (const Block& block : blocks) {
    slots_.push_back({block, size});
    size += block.count;
  }
  words_.resize(size);
  for (size_t i = 0; i < needs.size(); ++i) {
    if (needs[i] == Need::none) continue;
    Slot& slot = slot_from(nullptr, block_of(layout.points[i]));
    slot.polled = slot.polled || needs[i] == Need::every_poll;
    slot_of_point_[i] = static_cast<uint32_t>(&slot - slots_.data());
  }
  plan();
}

bool Registers::fill(ReadExtent extent, const Ask& ask) {
  if (std::exchange(recovered_, false)) plan();
  const bool was_plain_poll = std::exchange(plain_poll_, false);
  if (extent == ReadExtent::poll && was_plain_poll) {
    if (const Reply reply = repeat_poll(ask); reply != Reply::refused) return plain_poll_ = reply == Reply::read;
  }
  begin_fill();
  ReadPlan& current = extent == ReadExtent::poll ? poll_ : all_;
  bool asked = false;
  bool splitting = false;
  for (size_t i = 0; i < current.reads().size();) {
    const bool last = i + 1 == current.reads().size();
    const bool refused = is_refused_alone(current, i);
    // A poll skips what is known to be refused, but must ask something to learn whether the device is there.
    if (extent == ReadExtent::poll && refused && (asked || !last)) {
      ++i;
      continue;
    }
    asked = true;
    const bool may_join = !splitting && !last && !refused && !is_refused_alone(current, i + 1);
    const auto joined = may_join ? current.offer_join(i) : std::nullopt;
    const Reply reply = fetch(current, joined.value_or(current.reads()[i]), ask);
    if (reply == Reply::failed) return false;
    if (reply == Reply::read) {
      if (joined) current.join(i);
      ++i;
    } else if (!joined) {
      if (current.split(i)) {
        splitting = true;
      } else {
        refuse(current.reads()[i++].block);
      }
    }
  }
  plain_poll_ = extent == ReadExtent::poll && current.reads().size() == 1 && refused_count_ == 0 && !recovered_;
  return true;
}

void Registers::begin_fill() {
  if (++fill_ == 0) fill_ = 1;
}

/// Most polls bring the same reply as the last. In a large fleet the slots are out of the cache by then, so it pays
/// not to touch them.
Registers::Reply Registers::repeat_poll(const Ask& ask) {
  const ReadPlan::Read& read = poll_.reads().front();
  reply_.resize(std::max<size_t>(reply_.size(), 2 * read.block.count));
  const auto last = std::span(reply_).first(read.block.count);
  const auto words = std::span(reply_).subspan(last.size(), last.size());
  const Reply reply = ask(read.block, words);
  if (reply == Reply::read && std::equal(words.begin(), words.end(), last.begin())) return reply;
  begin_fill();
  if (reply != Reply::read) return reply;
  store(poll_, read, words);
  std::copy(words.begin(), words.end(), last.begin());
  return reply;
}

bool Registers::is_refused_alone(const ReadPlan& plan, size_t index) {
  const auto wanted = plan.wanted_by(plan.reads()[index]);
  return refused_count_ > 0 && wanted.size() == 1 && slot_from(nullptr, wanted.front()).refused;
}

Registers::Reply Registers::fetch(const ReadPlan& plan, const ReadPlan::Read& read, const Ask& ask) {
  if (reply_.size() < read.block.count) reply_.resize(read.block.count);
  const auto words = std::span(reply_).first(read.block.count);
  const Reply reply = ask(read.block, words);
  if (reply == Reply::read) store(plan, read, words);
  return reply;
}

std::span<const uint16_t> Registers::words(size_t point) const {
  if (slot_of_point_[point] == kNoSlot) return {};
  const Slot& slot = slots_[slot_of_point_[point]];
  return std::span(words_).subspan(slot.offset, slot.fill == 0 ? 0 : slot.block.count);
}

bool Registers::is_fresh(size_t point) const {
  return slot_of_point_[point] != kNoSlot && fill_ != 0 && slots_[slot_of_point_[point]].fill == fill_;
}

bool Registers::is_refused(size_t point) const {
  return slot_of_point_[point] != kNoSlot && slots_[slot_of_point_[point]].refused;
}

void Registers::plan() {
  std::vector<Block> all;
  std::vector<Block> polled;
  all.reserve(slots_.size());
  polled.reserve(slots_.size());
  for (const Slot& slot : slots_) {
    all.push_back(slot.block);
    if (slot.polled) polled.push_back(slot.block);
  }
  all_ = ReadPlan(std::move(all), max_gap_, max_read_);
  poll_ = ReadPlan(std::move(polled), max_gap_, max_read_);
}

/// With a hint, walks on from there: a read's blocks come in the slots' order.
Registers::Slot& Registers::slot_from(Slot* hint, const Block& block) {
  if (hint == nullptr) {
    return *std::lower_bound(slots_.begin(), slots_.end(), block,
                             [](const Slot& slot, const Block& sought) { return slot.block < sought; });
  }
  while (hint->block != block) ++hint;
  return *hint;
}

void Registers::store(const ReadPlan& plan, const ReadPlan::Read& read, std::span<const uint16_t> words) {
  Slot* slot = nullptr;
  for (const Block& block : plan.wanted_by(read)) {
    slot = &slot_from(slot, block);
    changed_ = changed_ || slot->fill == 0;
    for (size_t i = 0; i < block.count; ++i) {
      const uint16_t word = words[block.address - read.block.address + i];
      changed_ = std::exchange(words_[slot->offset + i], word) != word || changed_;
    }
    slot->fill = fill_;
    if (std::exchange(slot->refused, false)) {
      --refused_count_;
      recovered_ = true;
    }
  }
}

void Registers::refuse(const Block& block) {
  Slot& slot = slot_from(nullptr, block);
  slot.fill = 0;
  if (std::exchange(slot.refused, true)) return;
  ++refused_count_;
  changed_ = true;
}

}  // namespace io2mqtt::inline device
