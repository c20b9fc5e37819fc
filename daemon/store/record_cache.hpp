#pragma once

#include <map>
#include <set>
#include <string>

#include "store/records.hpp"
#include "store/row_cache.hpp"
#include "util/time.hpp"

namespace io2mqtt::store {

/// The store's rows, notes and event numbers, and which of them the file lacks. No I/O and no lock.
class RecordCache {
 public:
  /// `spare_epoch` numbers the events that the file has no record of, so that no (epoch, seq) can come twice.
  explicit RecordCache(std::string spare_epoch) : spare_epoch_(std::move(spare_epoch)) { rows_.await_file(); }

  /// Takes in a file that was not seen before. What is in memory is newer, and wins.
  void attach(const Contents& contents);
  /// The file may lack anything, so the next batch has all that memory has.
  void rewrite_all();
  bool has_attached() const { return !header_.epoch.empty(); }
  const Header& header() const { return header_; }

  const RowCache& rows() const { return rows_; }
  void update(const std::string& module, const std::function<void(ModuleMemory&)>& change, TimePoint due);

  uint64_t next_seq(const std::string& module);
  const std::string& epoch_of(uint64_t seq) const { return seq <= reserved_ ? header_.epoch : spare_epoch_; }

  std::map<std::string, std::string> notes(const std::string& section) const;
  void set_note(const NoteKey& key, const std::optional<std::string>& text, TimePoint due);

  void set_losses(const Losses& losses, TimePoint due);
  /// The next batch says that the stop was clean, and no more numbers of the epoch are given out.
  void finish();

  TimePoint due() const { return due_; }
  void hurry() { due_ = TimePoint(); }
  void fill(Batch& batch);
  void written(const Batch& batch);
  void not_written(const Batch& batch);

 private:
  void reserve_above(uint64_t seq);

  Header header_;
  std::optional<Header> header_on_disk_;
  std::string spare_epoch_;
  uint64_t reserved_ = 0;  ///< The ceiling that is on disk for sure.
  std::map<std::string, uint64_t> sequences_;
  RowCache rows_;
  std::map<NoteKey, std::string> notes_;

  std::set<NoteKey> changed_notes_;
  TimePoint due_ = TimePoint::max();
};

}  // namespace io2mqtt::store
