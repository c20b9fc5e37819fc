#include "store/record_cache.hpp"

#include <algorithm>

namespace io2mqtt::store {
namespace {

/// How many numbers one write sets aside for every module, and so about how far seq jumps after a crash.
constexpr uint64_t kSeqReserve = 1'000'000;

}  // namespace

void RecordCache::attach(const Contents& contents) {
  const Header old = std::exchange(header_, contents.header);
  if (!old.epoch.empty()) {
    // The file is a new one, and memory has all that the old one had.
    header_.instance = old.instance;
    header_.totals_lost = old.totals_lost;
    header_.seq_floor = std::max(header_.seq_floor, old.seq_floor);
  }
  if (!header_.clean) header_.seq_floor = std::max(header_.seq_floor, header_.seq_ceiling);
  header_.clean = false;
  reserved_ = 0;

  for (const auto& [module, seq] : contents.sequences) sequences_[module] = std::max(sequences_[module], seq);
  uint64_t highest = header_.seq_floor;
  for (const auto& [module, seq] : sequences_) highest = std::max(highest, seq);
  reserve_above(highest);

  rewrite_all();
  rows_.attach(contents.memories, header_.totals_lost);
  for (const auto& note : contents.notes) {
    if (!changed_notes_.contains(note.first)) notes_.insert(note);
  }
}

void RecordCache::rewrite_all() {
  rows_.mark_all_unsaved();
  for (const auto& [key, text] : notes_) changed_notes_.insert(key);
  header_on_disk_.reset();
  hurry();
}

void RecordCache::update(const std::string& module, const std::function<void(ModuleMemory&)>& change, TimePoint due) {
  rows_.update(module, change, Urgency::batched);
  if (rows_.is_unsaved(module)) due_ = std::min(due_, due);
}

uint64_t RecordCache::next_seq(const std::string& module) {
  uint64_t& seq = sequences_[module];
  seq = std::max(seq, header_.seq_floor) + 1;
  if (!header_.clean && seq + kSeqReserve / 2 > header_.seq_ceiling) reserve_above(seq);
  return seq;
}

void RecordCache::reserve_above(uint64_t seq) {
  header_.seq_ceiling = seq + kSeqReserve;
  hurry();
}

std::map<std::string, std::string> RecordCache::notes(const std::string& section) const {
  std::map<std::string, std::string> found;
  for (auto note = notes_.lower_bound({section, ""}); note != notes_.end() && note->first.first == section; ++note) {
    found.emplace(note->first.second, note->second);
  }
  return found;
}

void RecordCache::set_note(const NoteKey& key, const std::optional<std::string>& text, TimePoint due) {
  const auto found = notes_.find(key);
  if (found == notes_.end() ? !text : text == found->second) return;
  if (text) {
    notes_[key] = *text;
  } else {
    notes_.erase(found);
  }
  changed_notes_.insert(key);
  due_ = std::min(due_, due);
}

void RecordCache::set_losses(const Losses& losses, TimePoint due) {
  if (std::exchange(header_.losses, losses) != losses) due_ = std::min(due_, due);
}

void RecordCache::finish() {
  header_.clean = true;
  reserved_ = 0;
  hurry();
}

void RecordCache::fill(Batch& batch) {
  if (header_ != header_on_disk_) batch.header = header_;
  if (header_.clean) batch.sequences = sequences_;
  batch.memories = rows_.take_unsaved();
  for (const NoteKey& key : std::exchange(changed_notes_, {})) {
    const auto found = notes_.find(key);
    batch.notes[key] = found == notes_.end() ? std::nullopt : std::optional(found->second);
  }
  due_ = TimePoint::max();
}

void RecordCache::written(const Batch& batch) {
  if (!batch.header) return;
  header_on_disk_ = batch.header;
  if (!header_.clean) reserved_ = batch.header->seq_ceiling;
}

void RecordCache::not_written(const Batch& batch) {
  for (const auto& [module, memory] : batch.memories) rows_.mark_unsaved(module);
  for (const auto& [key, text] : batch.notes) changed_notes_.insert(key);
  header_on_disk_.reset();
  hurry();
}

}  // namespace io2mqtt::store
