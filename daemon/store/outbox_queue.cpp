#include "store/outbox_queue.hpp"

#include <algorithm>

namespace io2mqtt::store {
namespace {

/// Longer than a working broker takes to acknowledge, and short enough to be on disk within a second.
constexpr Duration kEventWait = 500ms;
constexpr Duration kEraseWait = 1s;
constexpr size_t kMostInBatch = 4096;
/// Reached only while the disk fails or lags.
constexpr size_t kMostHeldBytes = 16 << 20;

size_t footprint(const OutboxMessage& message) { return message.module.size() + message.payload.size() + 160; }

}  // namespace

void OutboxQueue::add(OutboxMessage::Kind kind, const std::string& module, std::string payload, TimePoint now) {
  hold({++last_id_, kind, module, std::move(payload)}, now);
  if (held_bytes_ > kMostHeldBytes) drop_for_memory();
}

std::vector<OutboxMessage> OutboxQueue::take(size_t most) {
  std::vector<OutboxMessage> messages;
  for (auto place = held_.upper_bound(given_); place != held_.end() && messages.size() < most; ++place) {
    if (has_gap() && place->first > head_end_) break;
    OutboxMessage& message = messages.emplace_back(place->second.message);
    if (message.kind == OutboxMessage::Kind::event && message.id <= replayed_ && message.payload.ends_with('}')) {
      message.payload.insert(message.payload.size() - 1, R"(,"replayed":true)");
    }
    given_ = message.id;
  }
  return messages;
}

void OutboxQueue::acknowledge(uint64_t id, TimePoint now) {
  const auto place = held_.find(id);
  if (place == held_.end()) return;
  release(place);
  if (id > stored_) return;
  const uint64_t row = id + row_offset_;
  if (!acknowledged_.empty() && acknowledged_.back().last + 1 == row) {
    acknowledged_.back().last = row;
  } else {
    acknowledged_.push_back({row, row});
  }
  erase_due_ = std::min(erase_due_, now + kEraseWait);
}

void OutboxQueue::set_connected(bool connected) {
  replayed_ = last_id_;
  if (!connected) given_ = 0;
}

void OutboxQueue::attach(const Contents& contents) {
  // Messages that only the old file had are lost. Their kinds are unknown, so they count as events.
  losses_.events += only_on_disk_;
  if (!has_attached_) {
    losses_.events += contents.header.losses.events;
    losses_.history += contents.header.losses.history;
  }
  has_attached_ = true;
  acknowledged_.clear();
  erase_due_ = TimePoint::max();

  stored_ = stored_for_sure_ = gap_end_ = held_.empty() ? last_id_ : held_.begin()->first - 1;
  row_offset_ = contents.last_row - stored_;
  head_end_ = stored_ - contents.last_row;
  only_on_disk_ = contents.messages;
  if (contents.messages > 0) set_connected(false);
}

TimePoint OutboxQueue::due(Duration history_wait) const {
  TimePoint due = erase_due_;
  size_t count = 0;
  for (auto place = held_.upper_bound(stored_); place != held_.end(); ++place) {
    const Held& held = place->second;
    if (++count == kPage || (count == 1 && last_id_ - place->first >= 2 * kMostInBatch)) return held.added;
    if (held.message.kind == OutboxMessage::Kind::event) return std::min(due, held.added + kEventWait);
    due = std::min(due, held.added + history_wait);
  }
  return due;
}

bool OutboxQueue::fill(Batch& batch, uint64_t room) {
  auto place = held_.upper_bound(stored_);
  for (; place != held_.end() && batch.messages.size() < kMostInBatch; ++place) {
    const size_t size = footprint(place->second.message);
    if (size > room) break;
    room -= size;
    batch.messages.emplace_back(place->second.message).id += row_offset_;
    stored_ = place->first;
  }
  batch.acknowledged = std::exchange(acknowledged_, {});
  erase_due_ = TimePoint::max();
  return place == held_.end() || !batch.messages.empty();
}

void OutboxQueue::written(const std::vector<OutboxMessage>& dropped) {
  stored_for_sure_ = stored_;
  for (const OutboxMessage& message : dropped) {
    const uint64_t id = message.id - row_offset_;
    if (const auto place = held_.find(id); place != held_.end()) {
      release(place);
    } else if (id > head_end_ && id <= gap_end_ && only_on_disk_ > 0) {
      --only_on_disk_;
    } else {
      continue;  // Acknowledged meanwhile.
    }
    losses_.count(message.kind);
  }
  release_stored();
}

void OutboxQueue::not_written(const Batch& batch) {
  stored_ = stored_for_sure_;
  acknowledged_.insert(acknowledged_.begin(), batch.acknowledged.begin(), batch.acknowledged.end());
  if (!acknowledged_.empty()) erase_due_ = TimePoint();
}

std::optional<RowRange> OutboxQueue::wanted() const {
  if (!has_gap()) return std::nullopt;
  if (head_end_ >= given_ + kPage) {
    // Ids have holes where messages were dropped, so the head may be shorter than it looks.
    const auto next = held_.upper_bound(given_);
    if (next != held_.end() && next->first <= head_end_) return std::nullopt;
  }
  return RowRange{head_end_ + 1 + row_offset_, gap_end_ + row_offset_};
}

void OutboxQueue::loaded(std::vector<OutboxMessage> page) {
  const bool is_last = page.size() < kPage;
  only_on_disk_ = is_last ? 0 : only_on_disk_ - std::min<uint64_t>(only_on_disk_, page.size());
  head_end_ = is_last ? gap_end_ : page.back().id - row_offset_;
  for (OutboxMessage& message : page) {
    message.id -= row_offset_;
    hold(std::move(message), {});
  }
}

void OutboxQueue::hold(OutboxMessage message, TimePoint added) {
  const uint64_t id = message.id;
  held_bytes_ += footprint(message);
  held_.emplace_hint(held_.end(), id, Held{std::move(message), added});
}

OutboxQueue::Place OutboxQueue::release(Place place) {
  held_bytes_ -= footprint(place->second.message);
  return held_.erase(place);
}

/// Drops from the tail by the file's own rule, and somewhat more than it must, so that the search is rare.
void OutboxQueue::drop_for_memory() {
  for (const OutboxMessage::Kind kind : {OutboxMessage::Kind::history, OutboxMessage::Kind::event}) {
    auto place = held_.upper_bound(std::max(stored_, given_));
    while (place != held_.end() && held_bytes_ > kMostHeldBytes / 16 * 15) {
      if (place->second.message.kind == kind) {
        losses_.count(kind);
        place = release(place);
      } else {
        ++place;
      }
    }
  }
}

/// Frees what is safe in the file and not about to be sent.
void OutboxQueue::release_stored() {
  if (!has_gap()) {
    auto place = held_.upper_bound(given_);
    for (size_t kept = 0; kept < 2 * kPage && place != held_.end(); ++kept) ++place;
    if (place == held_.end() || place->first > stored_) return;
    head_end_ = place->first - 1;
  }
  for (auto place = held_.upper_bound(head_end_); place != held_.end() && place->first <= stored_; ++only_on_disk_) {
    gap_end_ = place->first;
    place = release(place);
  }
}

}  // namespace io2mqtt::store
