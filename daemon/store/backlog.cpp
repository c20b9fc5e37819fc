#include "store/backlog.hpp"

#include <algorithm>

namespace io2mqtt::store {
namespace {

/// Longer than a working broker takes to acknowledge, and short enough to be on disk within a second.
constexpr Duration kEventWait = 500ms;
constexpr Duration kEraseWait = 1s;
constexpr size_t kMostInBatch = 4096;
/// Reached only while the disk fails or lags.
constexpr size_t kMostHeldBytes = 16 << 20;

size_t footprint(const Parcel& parcel) { return parcel.module.size() + parcel.payload.size() + 160; }

}  // namespace

void Backlog::add(Parcel::Kind kind, const std::string& module, std::string payload, TimePoint now) {
  hold({++last_id_, kind, module, std::move(payload)}, now);
  if (held_bytes_ > kMostHeldBytes) shed();
}

std::vector<Parcel> Backlog::take(size_t most) {
  std::vector<Parcel> parcels;
  for (auto place = held_.upper_bound(given_); place != held_.end() && parcels.size() < most; ++place) {
    if (has_gap() && place->first > head_end_) break;
    Parcel& parcel = parcels.emplace_back(place->second.parcel);
    if (parcel.kind == Parcel::Kind::event && parcel.id <= replayed_ && parcel.payload.ends_with('}')) {
      parcel.payload.insert(parcel.payload.size() - 1, R"(,"replayed":true)");
    }
    given_ = parcel.id;
  }
  return parcels;
}

void Backlog::acknowledge(uint64_t id, TimePoint now) {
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

void Backlog::set_connected(bool connected) {
  replayed_ = last_id_;
  if (!connected) given_ = 0;
}

void Backlog::attach(const Contents& contents) {
  // The kinds of what only the old file had went with it.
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
  only_on_disk_ = contents.parcels;
  if (contents.parcels > 0) set_connected(false);
}

TimePoint Backlog::due(Duration history_wait) const {
  TimePoint due = erase_due_;
  size_t count = 0;
  for (auto place = held_.upper_bound(stored_); place != held_.end(); ++place) {
    const Held& held = place->second;
    if (++count == kPage || (count == 1 && last_id_ - place->first >= 2 * kMostInBatch)) return held.added;
    if (held.parcel.kind == Parcel::Kind::event) return std::min(due, held.added + kEventWait);
    due = std::min(due, held.added + history_wait);
  }
  return due;
}

bool Backlog::fill(Batch& batch, uint64_t room) {
  auto place = held_.upper_bound(stored_);
  for (; place != held_.end() && batch.parcels.size() < kMostInBatch; ++place) {
    const size_t size = footprint(place->second.parcel);
    if (size > room) break;
    room -= size;
    batch.parcels.emplace_back(place->second.parcel).id += row_offset_;
    stored_ = place->first;
  }
  batch.acknowledged = std::exchange(acknowledged_, {});
  erase_due_ = TimePoint::max();
  return place == held_.end() || !batch.parcels.empty();
}

void Backlog::written(const std::vector<Parcel>& dropped) {
  stored_for_sure_ = stored_;
  for (const Parcel& parcel : dropped) {
    const uint64_t id = parcel.id - row_offset_;
    if (const auto place = held_.find(id); place != held_.end()) {
      release(place);
    } else if (id > head_end_ && id <= gap_end_ && only_on_disk_ > 0) {
      --only_on_disk_;
    } else {
      continue;  // Acknowledged meanwhile.
    }
    losses_.count(parcel.kind);
  }
  spill();
}

void Backlog::not_written(const Batch& batch) {
  stored_ = stored_for_sure_;
  acknowledged_.insert(acknowledged_.begin(), batch.acknowledged.begin(), batch.acknowledged.end());
  if (!acknowledged_.empty()) erase_due_ = TimePoint();
}

std::optional<RowRange> Backlog::wanted() const {
  if (!has_gap()) return std::nullopt;
  if (head_end_ >= given_ + kPage) {
    // Ids have holes where parcels were dropped, so the head may be shorter than it looks.
    const auto next = held_.upper_bound(given_);
    if (next != held_.end() && next->first <= head_end_) return std::nullopt;
  }
  return RowRange{head_end_ + 1 + row_offset_, gap_end_ + row_offset_};
}

void Backlog::loaded(std::vector<Parcel> page) {
  const bool is_last = page.size() < kPage;
  only_on_disk_ = is_last ? 0 : only_on_disk_ - std::min<uint64_t>(only_on_disk_, page.size());
  head_end_ = is_last ? gap_end_ : page.back().id - row_offset_;
  for (Parcel& parcel : page) {
    parcel.id -= row_offset_;
    hold(std::move(parcel), {});
  }
}

void Backlog::hold(Parcel parcel, TimePoint added) {
  const uint64_t id = parcel.id;
  held_bytes_ += footprint(parcel);
  held_.emplace_hint(held_.end(), id, Held{std::move(parcel), added});
}

Backlog::Place Backlog::release(Place place) {
  held_bytes_ -= footprint(place->second.parcel);
  return held_.erase(place);
}

/// Drops from the tail by the file's own rule, and somewhat more than it must, so that the search is rare.
void Backlog::shed() {
  for (const Parcel::Kind kind : {Parcel::Kind::history, Parcel::Kind::event}) {
    auto place = held_.upper_bound(std::max(stored_, given_));
    while (place != held_.end() && held_bytes_ > kMostHeldBytes / 16 * 15) {
      if (place->second.parcel.kind == kind) {
        losses_.count(kind);
        place = release(place);
      } else {
        ++place;
      }
    }
  }
}

/// Lets go of what is safe in the file and not about to be sent.
void Backlog::spill() {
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
