#include "store/state_dir.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>
#include <random>
#include <utility>

#include "util/text.hpp"

namespace io2mqtt::store {
namespace {

namespace fs = std::filesystem;

/// Nothing if the file is not there. Any other failure must not pass for that.
std::optional<uint64_t> size_if_there(const std::string& path) {
  std::error_code error;
  const uint64_t size = fs::file_size(path, error);
  if (error == std::errc::no_such_file_or_directory) return std::nullopt;
  if (error) throw DiskError(error.message());
  return size;
}

void move_if_there(const std::string& from, const std::string& to) {
  if (::rename(from.c_str(), to.c_str()) != 0 && errno != ENOENT) throw DiskError(error_text(errno));
}

/// Up to `size` bytes from the start of the file, or none if it is not there.
std::string first_bytes(const std::string& path, size_t size) {
  const Fd file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file && errno == ENOENT) return {};
  std::string bytes(size, '\0');
  const ssize_t count = file ? ::pread(file.get(), bytes.data(), size, 0) : -1;
  if (count < 0) throw DiskError("a read failed: " + error_text(errno));
  bytes.resize(static_cast<size_t>(count));
  return bytes;
}

std::string aside_name(const std::string& file, int number) { return fmt::format("{}.damaged-{}", file, number); }

}  // namespace

std::string random_id() { return fmt::format("{:08x}", std::random_device()()); }

StateDir::StateDir(const std::string& path)
    : path_(path), file_(path_ / "store.db"), log_(file_ + "-wal"), marker_(path_ / "instance") {}

OpenedStore StateDir::open(bool is_suspect) {
  lock();
  std::string damage;
  if (!size_if_there(file_)) {
    if (size_if_there(marker_) || size_if_there(aside_name(file_, 1))) damage = "the file has gone";
  } else {
    try {
      return open_existing(is_suspect);
    } catch (const DamageError& error) {
      damage = error.what();
    }
  }
  try {
    damage += set_aside();
    create(damage);
  } catch (const DiskError& error) {
    if (damage.empty()) throw;
    throw DiskError(fmt::format("it is damaged ({}), and no new one can be made: {}", damage, error.what()));
  }
  OpenedStore opened = open_existing(false);
  opened.damage = damage;
  return opened;
}

uint64_t StateDir::room_for_messages() const {
  constexpr uint64_t kReserve = 512 << 10;
  std::error_code unknown;
  const uint64_t available = fs::space(path_, unknown).available;
  // A message is written twice: to the log, and then to the file.
  return (std::max(available, kReserve) - kReserve) / 2;
}

// Taken anew each time, since the folder may have been replaced or mounted over.
void StateDir::lock() {
  lock_.reset();
  std::error_code error;
  fs::create_directories(path_, error);
  if (error) throw DiskError("its folder cannot be made: " + error.message());
  lock_.reset(::open(path_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!lock_) throw DiskError(error_text(errno));
  if (::flock(lock_.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    throw DiskError("another io2mqtt is using it");
  }
}

/// One failure decides nothing. It throws DamageError only if two opens in a row find damage, with no failed read.
OpenedStore StateDir::open_existing(bool is_suspect) const {
  std::string failure;
  bool was_damaged = false;
  for (int tries = 0; tries < 2 || was_damaged; ++tries) {
    try {
      return open_once(true, is_suspect);
    } catch (const NewerSchemaError&) {
      throw;
    } catch (const DamageError&) {
      if (std::exchange(was_damaged, true)) throw;
    } catch (const DiskError& error) {
      was_damaged = false;
      failure = error.what();
    }
  }
  try {
    OpenedStore opened = open_once(false, is_suspect);
    opened.read_only = failure;
    return opened;
  } catch (const DamageError& error) {
    throw DiskError(fmt::format("it is damaged ({}), and cannot be written: {}", error.what(), failure));
  }
}

OpenedStore StateDir::open_once(bool writes, bool is_suspect) const {
  const uint64_t size = size_if_there(file_).value_or(0);
  const bool has_log = size_if_there(log_) > 0U;
  // SQLite takes an empty file for a new one, and fills up a last page that is cut with zeros.
  if (size == 0 || (!has_log && size % Database::kPageBytes != 0)) throw DamageError("it is cut short");
  const bool log_is_whole = first_bytes(log_, 3) == "\x37\x7f\x06";

  using Mode = SqliteConnection::Mode;
  OpenedStore opened;
  const Mode read_mode = has_log ? Mode::read : Mode::read_no_log;
  opened.database.emplace(file_, writes ? Mode::write : read_mode, is_suspect);
  opened.contents = opened.database->load();
  opened.log_lost = !opened.contents.header.clean && !log_is_whole;
  if (marked_instance() != opened.contents.header.instance) mark(opened.contents.header.instance);
  return opened;
}

/// Returns the words that say where the file went.
std::string StateDir::set_aside() const {
  const bool there = size_if_there(file_).has_value();
  int number = 1;
  while (size_if_there(aside_name(file_, number)) || size_if_there(aside_name(file_, number) + "-wal")) ++number;
  const std::string name = aside_name(file_, number);
  move_if_there(file_, name);
  move_if_there(log_, name + "-wal");
  return there ? "; it is kept as " + name : "";
}

// Under another name first, so that a power cut cannot leave half a store, which would pass for a damaged one.
void StateDir::create(const std::string& damage) const {
  Header header;
  header.instance = marked_instance();
  if (header.instance.empty()) header.instance = random_id() + random_id();
  header.epoch = random_id();
  if (!damage.empty()) {
    header.totals_lost = fmt::format("the store was found damaged at {}", rfc3339(Instant::now().wall));
  }
  const std::string draft = file_ + ".new";
  if (const Fd emptied(::open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0640)); !emptied) {
    throw DiskError(error_text(errno));
  }
  Database::create(draft, header);
  move_if_there(draft, file_);
  ::fsync(lock_.get());
}

std::string StateDir::marked_instance() const {
  std::string instance;
  try {
    instance = first_bytes(marker_, 16);
  } catch (const DiskError&) {
    return {};  // The store itself has the instance too, and must not wait for its marker.
  }
  return instance.find_first_not_of("0123456789abcdef") == std::string::npos ? instance : "";
}

// A failure is left to the store's first write to report.
void StateDir::mark(const std::string& instance) const {
  const Fd marker(::open(marker_.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0640));
  const std::string line = instance + "\n";
  if (marker && ::write(marker.get(), line.data(), line.size()) > 0) ::fsync(marker.get());
  ::fsync(lock_.get());
}

}  // namespace io2mqtt::store
