#include "store/sqlite.hpp"

#include <fmt/core.h>
#include <sqlite3.h>

#include <array>
#include <cerrno>

#include "store/read_watch.hpp"
#include "util/text.hpp"

namespace io2mqtt::store {
namespace {

void check_result(sqlite3* connection, int result) {
  if (const int number = take_read_error()) throw DiskError("a read failed: " + error_text(number));
  if (result == SQLITE_OK || result == SQLITE_ROW || result == SQLITE_DONE) return;
  std::string reason = sqlite3_errmsg(connection);
  if (result == SQLITE_CORRUPT || result == SQLITE_NOTADB || reason.starts_with("no such table"))
    throw DamageError(reason);
  const int number = sqlite3_system_errno(connection);
  if ((result == SQLITE_IOERR || result == SQLITE_CANTOPEN) && number != 0) reason += ": " + error_text(number);
  throw DiskError(reason);
}

std::string file_uri(const std::string& path) {
  std::string uri = "file:";
  for (const char byte : path) uri += fmt::format("%{:02x}", static_cast<unsigned char>(byte));
  return uri;
}

}  // namespace

Statement::Statement(sqlite3* connection, const char* sql) : handle_(nullptr, sqlite3_finalize) {
  sqlite3_stmt* handle = nullptr;
  check_result(connection, sqlite3_prepare_v2(connection, sql, -1, &handle, nullptr));
  handle_.reset(handle);
}

bool Statement::next() {
  const int result = sqlite3_step(handle_.get());
  check_result(sqlite3_db_handle(handle_.get()), result);
  return result == SQLITE_ROW;
}

uint64_t Statement::whole(int column) const {
  return static_cast<uint64_t>(sqlite3_column_int64(handle_.get(), column));
}

std::optional<uint64_t> Statement::whole_or_null(int column) const {
  if (sqlite3_column_type(handle_.get(), column) == SQLITE_NULL) return std::nullopt;
  return whole(column);
}

double Statement::real(int column) const { return sqlite3_column_double(handle_.get(), column); }

std::string Statement::text(int column) const {
  const auto* bytes = static_cast<const char*>(sqlite3_column_blob(handle_.get(), column));
  if (bytes == nullptr) return {};
  return {bytes, static_cast<size_t>(sqlite3_column_bytes(handle_.get(), column))};
}

void Statement::reset() {
  sqlite3_reset(handle_.get());
  sqlite3_clear_bindings(handle_.get());
}

void Statement::bind_at(int index, std::optional<uint64_t> value) {
  if (value) sqlite3_bind_int64(handle_.get(), index, static_cast<sqlite3_int64>(*value));
}

void Statement::bind_at(int index, double value) { sqlite3_bind_double(handle_.get(), index, value); }

void Statement::bind_at(int index, const std::string& value) {
  sqlite3_bind_text64(handle_.get(), index, value.data(), value.size(), SQLITE_STATIC, SQLITE_UTF8);
}

SqliteConnection::SqliteConnection(const std::string& path, Mode mode) : handle_(nullptr, sqlite3_close) {
  if (sqlite3_libversion_number() < 3035000) {
    throw DiskError(fmt::format("SQLite is version {}, and 3.35 or later is needed", sqlite3_libversion()));
  }
  take_read_error();  // One may be left from closing the last connection.
  const bool writes = mode == Mode::create || mode == Mode::write;
  const int flags = SQLITE_OPEN_URI | SQLITE_OPEN_NOMUTEX | (writes ? SQLITE_OPEN_READWRITE : SQLITE_OPEN_READONLY) |
                    (mode == Mode::create ? SQLITE_OPEN_CREATE : 0);
  const std::string uri = file_uri(path) + (mode == Mode::read_no_log ? "?immutable=1" : "");
  sqlite3* handle = nullptr;
  const int result = sqlite3_open_v2(uri.c_str(), &handle, flags, watched_file_system(writes));
  handle_.reset(handle);
  check_result(handle, result);
  if (writes && sqlite3_db_readonly(handle, "main") == 1) throw DiskError("the file is read-only");
  sqlite3_db_config(handle, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, nullptr);
  // With the file to itself, SQLite needs no shared-memory file, whose pages the kernel would write back.
  execute("PRAGMA locking_mode = EXCLUSIVE");
}

void SqliteConnection::execute(const char* sql) {
  check_result(handle_.get(), sqlite3_exec(handle_.get(), sql, nullptr, nullptr, nullptr));
}

uint64_t SqliteConnection::whole(const char* sql) {
  Statement query = prepare(sql);
  return query.next() ? query.whole(0) : 0;
}

void SqliteConnection::roll_back() noexcept { sqlite3_exec(handle_.get(), "ROLLBACK", nullptr, nullptr, nullptr); }

void SqliteConnection::checkpoint_on_close() {
  sqlite3_db_config(handle_.get(), SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, nullptr);
}

// Goes through SQLite's own descriptor, because closing a second one would drop its lock.
uint64_t SqliteConnection::intact_size() {
  constexpr std::string_view kMagic = "SQLite format 3";
  int moved = 0;
  sqlite3_file* file = nullptr;
  sqlite3_file_control(handle_.get(), "main", SQLITE_FCNTL_HAS_MOVED, &moved);
  sqlite3_file_control(handle_.get(), "main", SQLITE_FCNTL_FILE_POINTER, static_cast<void*>(&file));
  std::array<char, kMagic.size()> start{};
  sqlite3_int64 size = 0;
  const int read = file->pMethods->xRead(file, start.data(), start.size(), 0);
  if ((read != SQLITE_OK && read != SQLITE_IOERR_SHORT_READ) || file->pMethods->xFileSize(file, &size) != SQLITE_OK) {
    const int number = take_read_error();
    throw DiskError("a read failed: " + error_text(number != 0 ? number : EIO));
  }
  return moved == 0 && std::string_view(start.data(), start.size()) == kMagic ? static_cast<uint64_t>(size) : 0;
}

}  // namespace io2mqtt::store
