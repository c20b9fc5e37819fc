#pragma once

#include <concepts>
#include <cstdint>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

struct sqlite3;
struct sqlite3_stmt;

namespace io2mqtt::store {

/// Why the disk could not be used. It never leaves the store's thread.
struct DiskError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// What was read from the file is wrong. It is believed only when opening the file afresh shows it again.
struct DamageError : DiskError {
  using DiskError::DiskError;
};

/// One prepared statement. Whole numbers of every type are kept as their 64 bits.
class Statement {
 public:
  Statement(sqlite3* connection, const char* sql);

  /// Text is not copied: it must last until the last next().
  template <class... Values>
  Statement& bind(const Values&... values) {
    reset();
    int index = 0;
    (bind_at(++index, values), ...);
    return *this;
  }

  template <class... Values>
  void run(const Values&... values) {
    bind(values...).next();
  }

  /// False after the last row.
  bool next();
  uint64_t whole(int column) const;
  std::optional<uint64_t> whole_or_null(int column) const;
  double real(int column) const;
  std::string text(int column) const;

 private:
  void reset();
  void bind_at(int index, std::optional<uint64_t> value);
  void bind_at(int index, double value);
  void bind_at(int index, const std::string& value);
  void bind_at(int index, std::integral auto value) { bind_at(index, std::optional(static_cast<uint64_t>(value))); }

  std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)> handle_;
};

class SqliteConnection {
 public:
  enum class Mode : uint8_t {
    create,
    write,
    read,         ///< Of a file and its write-ahead log, on a disk where no lock can be taken.
    read_no_log,  ///< The same where there is no log, which SQLite would otherwise want to create.
  };

  SqliteConnection(const std::string& path, Mode mode);

  void execute(const char* sql);
  Statement prepare(const char* sql) { return {handle_.get(), sql}; }
  /// The first column of the first row.
  uint64_t whole(const char* sql);
  void roll_back() noexcept;
  /// Makes closing copy the log into the file. At first it does not, so a file that is only looked at stays as it
  /// is.
  void checkpoint_on_close();

  /// The file's size, or 0 if it was moved, removed or overwritten since it was opened.
  uint64_t intact_size();

 private:
  std::unique_ptr<sqlite3, int (*)(sqlite3*)> handle_;
};

}  // namespace io2mqtt::store
