#pragma once

#include <cstdint>
#include <map>
#include <string>

#include "store/packed_memory.hpp"
#include "store/sqlite.hpp"

// The tables that hold the modules' rows. Every call may throw DiskError.
namespace io2mqtt::store {

/// From a file of any schema version up to the present one.
std::map<std::string, PackedMemory> read_modules(SqliteConnection& connection, uint64_t version);

/// Writes to a file of the present schema version, within the caller's transaction.
class ModuleWriter {
 public:
  explicit ModuleWriter(SqliteConnection& connection);

  /// Afterwards the file has these rows of the module, and no others.
  void write(const std::string& name, const ModuleMemory& rows);

 private:
  void write_totals(const std::string& name, const ModuleMemory& rows);
  void write_relays(const std::string& name, const ModuleMemory& rows);

  SqliteConnection& connection_;
  Statement module_;
  Statement counter_;
  Statement meter_;
  Statement alarm_;
  Statement count_totals_;
  Statement clear_relays_;
  Statement clear_offs_;
  Statement relay_;
  Statement off_;
};

}  // namespace io2mqtt::store
