#include "store/record_cache.hpp"

#include <algorithm>

namespace io2mqtt::store {
namespace {

/// How many numbers one write sets aside for every module, and so about how far seq jumps after a crash.
constexpr uint64_t kSeqReserve = 1'000'000;

/// A total that is unknown to the caller never takes the place of one that is known.
ModuleMemory merged(ModuleMemory old, const ModuleMemory& fresh) {
  if (old.serial_number != fresh.serial_number || old.model != fresh.model) old.forget_raw_counts();
  for (const auto& [point, counter] : fresh.counters) {
    if (counter.total) old.counters[point] = counter;
  }
  for (const auto& [point, meter] : fresh.meters) old.meters[point] = meter;
  return {fresh.model, fresh.serial_number,  std::move(old.counters), fresh.pulses, fresh.relays,
          "",          std::move(old.meters)};
}

}  // namespace

void RecordCache::attach(const Contents& contents, bool is_late) {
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
  for (const auto& [module, packed] : contents.memories) {
    const auto [place, is_new] = memories_.emplace(module, packed);
    if (is_new && !is_late) continue;
    const ModuleMemory stored = packed.unpack();
    ModuleMemory memory = merged(stored, place->second.unpack());
    if (is_late) {
      memory.relays.insert(stored.relays.begin(), stored.relays.end());
      // A command may have come for the relay meanwhile, so only its setting is still to be put back.
      for (auto [relay, pulse] : stored.pulses) {
        pulse.owes_off = false;
        memory.pulses.insert_or_assign(relay, pulse);
        changed_memories_.insert(module);
      }
    }
    place->second = PackedMemory(memory);
  }
  for (const auto& note : contents.notes) {
    if (!changed_notes_.contains(note.first)) notes_.insert(note);
  }
}

void RecordCache::rewrite_all() {
  for (const auto& [module, memory] : memories_) changed_memories_.insert(module);
  for (const auto& [key, text] : notes_) changed_notes_.insert(key);
  header_on_disk_.reset();
  hurry();
}

std::vector<std::string> RecordCache::module_names() const {
  std::vector<std::string> names;
  names.reserve(memories_.size());
  for (const auto& [name, memory] : memories_) names.push_back(name);
  return names;
}

ModuleMemory RecordCache::recall(const std::string& module) const {
  const auto found = memories_.find(module);
  ModuleMemory memory = found == memories_.end() ? ModuleMemory() : found->second.unpack();
  memory.totals_lost = header_.totals_lost;
  return memory;
}

void RecordCache::remember(const std::string& module, const ModuleMemory& memory, TimePoint due) {
  PackedMemory& kept = memories_[module];
  if (PackedMemory next(merged(kept.unpack(), memory)); next != kept) {
    kept = std::move(next);
    changed_memories_.insert(module);
  }
  if (changed_memories_.contains(module)) due_ = std::min(due_, due);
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
  for (const std::string& module : std::exchange(changed_memories_, {}))
    batch.memories.emplace_back(module, memories_[module]);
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
  for (const auto& [module, memory] : batch.memories) changed_memories_.insert(module);
  for (const auto& [key, text] : batch.notes) changed_notes_.insert(key);
  header_on_disk_.reset();
  hurry();
}

}  // namespace io2mqtt::store
