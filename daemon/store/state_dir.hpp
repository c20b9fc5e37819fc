#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "store/database.hpp"
#include "util/fd.hpp"

namespace io2mqtt::store {

struct OpenedStore {
  std::optional<Database> database;
  Contents contents;
  std::string read_only;  ///< Not empty: why it cannot be written.
  std::string damage;     ///< Not empty: what was found damaged, and where that is now.
  bool log_lost = false;  ///< The contents are whole, but older than the last save.
};

/// Eight random hexadecimal digits.
std::string random_id();

/// `state_dir`: the lock on it, and which file in it is the store.
class StateDir {
 public:
  explicit StateDir(const std::string& path);

  /// Makes a store where there is none, or where it is damaged. Throws DiskError.
  /// `is_suspect`: the file seemed damaged while it was in use, so it gets a closer check.
  OpenedStore open(bool is_suspect);
  const std::string& file() const { return file_; }
  /// What the outbox may add in one transaction. A disk that it filled would have no room for the log of emptying it.
  uint64_t room_for_messages() const;
  void release() { lock_.reset(); }

 private:
  void lock();
  OpenedStore open_existing(bool is_suspect) const;
  OpenedStore open_once(bool writes, bool is_suspect) const;
  std::string set_aside() const;
  void create(const std::string& damage) const;
  std::string marked_instance() const;
  void mark(const std::string& instance) const;

  std::filesystem::path path_;
  std::string file_;
  std::string log_;
  /// Tells a store that has gone from one that never was, and carries `instance` over to the next.
  std::string marker_;
  Fd lock_;
};

}  // namespace io2mqtt::store
