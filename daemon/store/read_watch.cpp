#include "store/read_watch.hpp"

#include <sqlite3.h>

#include <cerrno>
#include <map>
#include <mutex>
#include <utility>

namespace io2mqtt::store {
namespace {

thread_local int last_read_error = 0;

/// SQLite's methods for a kind of file, with the read replaced.
struct WatchedMethods : sqlite3_io_methods {
  const sqlite3_io_methods* real;
};

int read_watched(sqlite3_file* file, void* buffer, int size, sqlite3_int64 offset) {
  const int result = static_cast<const WatchedMethods*>(file->pMethods)->real->xRead(file, buffer, size, offset);
  if (result == SQLITE_OK || result == SQLITE_IOERR_SHORT_READ) return result;
  last_read_error = errno != 0 ? errno : EIO;
  return SQLITE_IOERR_READ;
}

/// SQLite's file system of some name, with the opening of a file replaced.
struct WatchedFileSystem : sqlite3_vfs {
  WatchedFileSystem(const char* real_name, const char* name)
      : sqlite3_vfs(*sqlite3_vfs_find(real_name)), real(sqlite3_vfs_find(real_name)) {
    zName = name;
    xOpen = open;
    sqlite3_vfs_register(this, 0);
  }

  static int open(sqlite3_vfs* base, const char* path, sqlite3_file* file, int flags, int* out_flags) {
    auto& self = *static_cast<WatchedFileSystem*>(base);
    const int result = self.real->xOpen(self.real, path, file, flags, out_flags);
    if (result != SQLITE_OK) return result;
    const std::scoped_lock lock(self.mutex);
    const auto [place, is_new] =
        self.methods.try_emplace(file->pMethods, WatchedMethods{*file->pMethods, file->pMethods});
    if (is_new) place->second.xRead = read_watched;
    file->pMethods = &place->second;
    return result;
  }

  sqlite3_vfs* real;
  std::mutex mutex;
  std::map<const sqlite3_io_methods*, WatchedMethods> methods;
};

}  // namespace

const char* watched_file_system(bool takes_locks) {
  // They are never destroyed, because the store's thread may outlive main() when the disk hangs.
  static const auto* const locking = new WatchedFileSystem("unix", "io2mqtt");
  static const auto* const lockless = new WatchedFileSystem("unix-none", "io2mqtt-none");
  return (takes_locks ? locking : lockless)->zName;
}

int take_read_error() { return std::exchange(last_read_error, 0); }

}  // namespace io2mqtt::store
