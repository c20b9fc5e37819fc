#include "store/database.hpp"

#include <fmt/core.h>

#include "store/module_tables.hpp"

namespace io2mqtt::store {
namespace {

constexpr uint64_t kSchemaVersion = 3;
constexpr uint64_t kSpareBytes = 1 << 20;
/// Bounds memory and the log when the limit is lowered. Saving the count of losses brings on the next round.
constexpr size_t kMostDropsAtOnce = 16384;

// Small pages, because the usual transaction changes a few hundred bytes and every page is written whole.
constexpr const char* kSchema = R"(
PRAGMA page_size = 1024;
PRAGMA journal_mode = MEMORY;
PRAGMA auto_vacuum = INCREMENTAL;
BEGIN;
PRAGMA user_version = 1;
CREATE TABLE header (id INTEGER PRIMARY KEY, instance TEXT, epoch TEXT, totals_lost TEXT, seq_floor INTEGER,
  seq_ceiling INTEGER, clean INTEGER, dropped_events INTEGER, dropped_history INTEGER);
CREATE TABLE modules (name TEXT PRIMARY KEY, model TEXT, serial_number INTEGER) WITHOUT ROWID;
CREATE TABLE counters (module TEXT, point TEXT, total INTEGER, fraction REAL, base INTEGER, written INTEGER,
  rate_hz REAL, read_at_ms INTEGER, PRIMARY KEY (module, point)) WITHOUT ROWID;
CREATE TABLE pulses (module TEXT, point TEXT, old_pulse_ms INTEGER, pulse_ms INTEGER, owes_off INTEGER,
  started_ms INTEGER, PRIMARY KEY (module, point)) WITHOUT ROWID;
CREATE TABLE sequences (module TEXT PRIMARY KEY, seq INTEGER) WITHOUT ROWID;
CREATE TABLE notes (section TEXT, key TEXT, text TEXT, PRIMARY KEY (section, key));
CREATE TABLE outbox (id INTEGER PRIMARY KEY, is_history INTEGER, module TEXT, payload TEXT);
CREATE INDEX outbox_history ON outbox (id) WHERE is_history;
)";

constexpr const char* kFromVersion1To2 = R"(
PRAGMA user_version = 2;
ALTER TABLE counters ADD COLUMN usual_hz REAL;
ALTER TABLE counters ADD COLUMN observed_s INTEGER;
ALTER TABLE counters ADD COLUMN read_on_ms INTEGER;
ALTER TABLE counters ADD COLUMN ruled_out INTEGER;
ALTER TABLE counters ADD COLUMN former INTEGER;
ALTER TABLE counters ADD COLUMN since_former INTEGER;
CREATE TABLE meters (module TEXT, point TEXT, coding INTEGER, highest REAL, lower_s REAL, PRIMARY KEY (module, point))
  WITHOUT ROWID;
CREATE TABLE relays (module TEXT, point TEXT, text TEXT, PRIMARY KEY (module, point)) WITHOUT ROWID;
)";

// The relays' rows are read before this, and written again after it.
constexpr const char* kFromVersion2To3 = R"(
PRAGMA user_version = 3;
ALTER TABLE modules ADD COLUMN address TEXT;
ALTER TABLE counters ADD COLUMN place INTEGER;
DROP TABLE pulses;
DROP TABLE relays;
CREATE TABLE relays (module TEXT, point TEXT, place TEXT, doubt_until_ns INTEGER, own_pulse_ms INTEGER,
  failsafe_done_ns INTEGER, boot_id INTEGER, PRIMARY KEY (module, point)) WITHOUT ROWID;
CREATE TABLE offs (module TEXT, point TEXT, position INTEGER, reason TEXT, inverted INTEGER, length_ms INTEGER,
  since_steady_ns INTEGER, since_wall_ns INTEGER, PRIMARY KEY (module, point, position)) WITHOUT ROWID;
CREATE TABLE alarms (module TEXT, point TEXT, formula INTEGER, is_on INTEGER, lasted_ms INTEGER,
  PRIMARY KEY (module, point)) WITHOUT ROWID;
)";

constexpr const char* kSettings = R"(
PRAGMA synchronous = FULL;
PRAGMA secure_delete = OFF;
PRAGMA temp_store = MEMORY;
PRAGMA cache_size = -512;
PRAGMA wal_autocheckpoint = 200;
PRAGMA journal_size_limit = 262144;
)";

void write_header(SqliteConnection& connection, const Header& header) {
  connection.prepare("REPLACE INTO header VALUES (1, ?, ?, ?, ?, ?, ?, ?, ?)")
      .run(header.instance, header.epoch, header.totals_lost, header.seq_floor, header.seq_ceiling, header.clean,
           header.losses.events, header.losses.history);
}

void migrate(SqliteConnection& connection) {
  const uint64_t version = connection.whole("PRAGMA user_version");
  if (version == kSchemaVersion) return;
  const auto modules = read_modules(connection, version);
  if (version < 2) connection.execute(kFromVersion1To2);
  connection.execute(kFromVersion2To3);
  ModuleWriter writer(connection);
  for (const auto& [name, packed] : modules) writer.write(name, packed.unpack());
}

OutboxMessage::Kind message_kind(uint64_t is_history) {
  return is_history != 0 ? OutboxMessage::Kind::history : OutboxMessage::Kind::event;
}

}  // namespace

void Database::create(const std::string& path, const Header& header) {
  SqliteConnection connection(path, SqliteConnection::Mode::create);
  connection.execute(kSchema);
  migrate(connection);
  write_header(connection, header);
  connection.execute("COMMIT; PRAGMA journal_mode = WAL");
  connection.checkpoint_on_close();
}

Database::Database(const std::string& path, SqliteConnection::Mode mode, bool is_suspect) : connection_(path, mode) {
  const uint64_t version = connection_.whole("PRAGMA user_version");
  if (version > kSchemaVersion) {
    throw NewerSchemaError(fmt::format("it has schema version {}, and this release knows {}", version, kSchemaVersion));
  }
  connection_.execute(kSettings);
  const char* check_sql = is_suspect ? "PRAGMA integrity_check(1)" : "PRAGMA quick_check(1)";
  if (Statement check = connection_.prepare(check_sql); !check.next() || check.text(0) != "ok") {
    throw DamageError("SQLite finds errors in its pages");
  }
  if (mode == SqliteConnection::Mode::write) connection_.execute("PRAGMA journal_mode = WAL");
  file_bytes_ = connection_.intact_size();
}

Contents Database::load() {
  Contents contents;
  Statement row = connection_.prepare("SELECT * FROM header");
  if (!row.next() || row.text(1).empty() || row.text(2).empty()) throw DamageError("it has no header");
  contents.header = {row.text(1),
                     row.text(2),
                     row.text(3),
                     row.whole(4),
                     row.whole(5),
                     row.whole(6) != 0,
                     {row.whole(7), row.whole(8)}};
  contents.memories = read_modules(connection_, connection_.whole("PRAGMA user_version"));
  for (row = connection_.prepare("SELECT * FROM sequences"); row.next();) {
    contents.sequences[row.text(0)] = row.whole(1);
  }
  for (row = connection_.prepare("SELECT * FROM notes"); row.next();) {
    contents.notes[{row.text(0), row.text(1)}] = row.text(2);
  }
  contents.messages = connection_.whole("SELECT count(*) FROM outbox");
  contents.last_row = connection_.whole("SELECT max(id) FROM outbox");
  return contents;
}

std::vector<OutboxMessage> Database::write(const Batch& batch, uint64_t max_bytes) {
  check_untouched();
  std::vector<OutboxMessage> dropped;
  try {
    connection_.execute("BEGIN");
    // The migration is part of the first write, so a store that cannot be written is still read whole.
    migrate(connection_);
    write_memories(batch);
    write_notes(batch);
    write_messages(batch);
    if (batch.header) write_header(connection_, *batch.header);
    dropped = make_room(max_bytes);
    connection_.execute("COMMIT");
  } catch (const DiskError&) {
    connection_.roll_back();
    throw;
  }
  if (batch.header && batch.header->clean) connection_.checkpoint_on_close();
  if (batch.header && batch.header->seq_ceiling != seq_ceiling_) {
    // The ceiling goes into the file itself, so that no seq repeats even if the log is lost.
    connection_.execute("PRAGMA wal_checkpoint(PASSIVE)");
    seq_ceiling_ = batch.header->seq_ceiling;
  }
  file_bytes_ = connection_.intact_size();
  return dropped;
}

std::vector<OutboxMessage> Database::read_messages(RowRange rows, size_t most) {
  check_untouched();
  std::vector<OutboxMessage> messages;
  Statement row = connection_.prepare("SELECT * FROM outbox WHERE id BETWEEN ? AND ? ORDER BY id LIMIT ?");
  for (row.bind(rows.first, rows.last, most); row.next();) {
    messages.push_back({row.whole(0), message_kind(row.whole(1)), row.text(2), row.text(3)});
  }
  return messages;
}

uint64_t Database::used_bytes() {
  return (connection_.whole("PRAGMA page_count") - connection_.whole("PRAGMA freelist_count")) * kPageBytes;
}

// SQLite would go on writing its log, and the damage would only show at the next start, when the totals are gone.
void Database::check_untouched() {
  if (connection_.intact_size() < file_bytes_) throw DamageError("it was removed, cut or overwritten while in use");
}

void Database::write_memories(const Batch& batch) {
  if (!batch.memories.empty()) {
    ModuleWriter writer(connection_);
    for (const auto& [name, packed] : batch.memories) writer.write(name, packed.unpack());
  }
  Statement sequence = connection_.prepare("REPLACE INTO sequences VALUES (?, ?)");
  for (const auto& [name, seq] : batch.sequences) sequence.run(name, seq);
}

void Database::write_notes(const Batch& batch) {
  Statement put = connection_.prepare("REPLACE INTO notes VALUES (?, ?, ?)");
  Statement erase = connection_.prepare("DELETE FROM notes WHERE section = ? AND key = ?");
  for (const auto& [key, text] : batch.notes) {
    if (text) {
      put.run(key.first, key.second, *text);
    } else {
      erase.run(key.first, key.second);
    }
  }
}

void Database::write_messages(const Batch& batch) {
  Statement erase = connection_.prepare("DELETE FROM outbox WHERE id BETWEEN ? AND ?");
  for (const RowRange& rows : batch.acknowledged) erase.run(rows.first, rows.last);
  // A commit that reported a failure may have reached the disk all the same.
  Statement put = connection_.prepare("REPLACE INTO outbox VALUES (?, ?, ?, ?)");
  for (const OutboxMessage& message : batch.messages) {
    put.run(message.id, message.kind == OutboxMessage::Kind::history, message.module, message.payload);
  }
}

std::vector<OutboxMessage> Database::make_room(uint64_t max_bytes) {
  std::vector<OutboxMessage> dropped;
  for (const char* sql : {"DELETE FROM outbox WHERE id IN (SELECT id FROM outbox WHERE is_history ORDER BY id LIMIT 32)"
                          " RETURNING id, is_history",
                          "DELETE FROM outbox WHERE id IN (SELECT id FROM outbox ORDER BY id LIMIT 32)"
                          " RETURNING id, is_history"}) {
    while (used_bytes() > max_bytes && dropped.size() < kMostDropsAtOnce) {
      const size_t before = dropped.size();
      for (Statement row = connection_.prepare(sql); row.next();) {
        dropped.push_back({row.whole(0), message_kind(row.whole(1))});
      }
      if (dropped.size() == before) break;
    }
  }
  // Giving pages back moves others, so it waits until a backlog has gone or the limit was lowered.
  const uint64_t all = connection_.whole("PRAGMA page_count") * kPageBytes;
  const uint64_t used = used_bytes();
  if (all > used + kSpareBytes &&
      (all > max_bytes + kSpareBytes || connection_.whole("SELECT max(id) FROM outbox") == 0)) {
    connection_.execute("PRAGMA incremental_vacuum");
  }
  return dropped;
}

}  // namespace io2mqtt::store
