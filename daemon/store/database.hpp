#pragma once

#include <string>
#include <vector>

#include "store/records.hpp"
#include "store/sqlite.hpp"

namespace io2mqtt::store {

/// The file was written by a later release.
struct NewerSchemaError : DiskError {
  using DiskError::DiskError;
};

/// The store's tables. Every call may throw DiskError.
class Database {
 public:
  static constexpr uint64_t kPageBytes = 1024;

  /// Makes a whole store of a file that is not there.
  static void create(const std::string& path, const Header& header);

  /// Checks the version and every page, and of a suspect file also that the indexes match the tables.
  Database(const std::string& path, SqliteConnection::Mode mode, bool is_suspect);

  Contents load();
  /// Commits the batch, and drops the messages that `max_bytes` has no room for. Returns those, without their text.
  std::vector<OutboxMessage> write(const Batch& batch, uint64_t max_bytes);
  std::vector<OutboxMessage> read_messages(RowRange rows, size_t most);
  uint64_t used_bytes();

 private:
  void check_untouched();
  void write_memories(const Batch& batch);
  void write_notes(const Batch& batch);
  void write_messages(const Batch& batch);
  std::vector<OutboxMessage> make_room(uint64_t max_bytes);

  SqliteConnection connection_;
  uint64_t file_bytes_ = 0;
  uint64_t seq_ceiling_ = 0;
};

}  // namespace io2mqtt::store
