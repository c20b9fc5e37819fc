// Makes each read, write and sync of the store fail in turn. This program's own pread64 and the like take the place of
// the C library's, also for SQLite, so a fault arrives exactly as a failing card's does.
#include <dlfcn.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <limits>
#include <set>

#include "store/outbox_queue.hpp"
#include "store/site.hpp"

namespace {

enum class Fault : uint8_t {
  once,
  for_good,
  for_good_of_its_kind,  ///< Only reads, writes or syncs go on failing.
  zeros_once,            ///< A read succeeds, but gives zeros.
};
enum class Call : uint8_t { none, read, write, sync };

constexpr int64_t kNever = std::numeric_limits<int64_t>::max();
std::atomic<int64_t> calls_before_fault = kNever;
std::atomic<Fault> fault_kind;
std::atomic<Call> first_failed;

bool fails(Call call) {
  const int64_t left = calls_before_fault--;
  if (left > 0) return false;
  if (left == 0) first_failed = call;
  const bool result =
      left == 0 || fault_kind == Fault::for_good || (fault_kind == Fault::for_good_of_its_kind && call == first_failed);
  if (result) errno = EIO;
  return result;
}

template <class Function>
Function* real(const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

}  // namespace

extern "C" {

ssize_t pread64(int file, void* buffer, size_t size, off64_t offset) {
  static auto* const call = real<ssize_t(int, void*, size_t, off64_t)>("pread64");
  if (!fails(Call::read)) return call(file, buffer, size, offset);
  if (fault_kind != Fault::zeros_once) return -1;
  const ssize_t count = call(file, buffer, size, offset);
  std::fill_n(static_cast<char*>(buffer), std::max<ssize_t>(count, 0), 0);
  return count;
}

ssize_t pwrite64(int file, const void* buffer, size_t size, off64_t offset) {
  static auto* const call = real<ssize_t(int, const void*, size_t, off64_t)>("pwrite64");
  return fails(Call::write) ? -1 : call(file, buffer, size, offset);
}

// No test cuts the power, so a sync that works need not wait for the disk.
int fdatasync(int /*file*/) { return fails(Call::sync) ? -1 : 0; }
int fsync(int /*file*/) { return fails(Call::sync) ? -1 : 0; }
}

namespace io2mqtt::store {
namespace {

/// A store with a total, a note and waiting events, which is put back for each fault.
struct FailingSite : Site {
  ~FailingSite() { calls_before_fault = kNever; }

  void fill(uint64_t events) {
    start();
    put("pump", memory_with_total(5000), Urgency::batched);
    store->key_values().write_note("topics", "a", "1");
    for (uint64_t i = 0; i < events; ++i) add_event();
    start();
    stored_events = events;
  }

  /// Gives the file the tables of an earlier schema version, and a relay's own pulse time in them.
  void take_back_to(int version) {
    store.reset();
    SqliteConnection connection(file, SqliteConnection::Mode::write);
    connection.execute(R"(
      ALTER TABLE counters DROP COLUMN place; ALTER TABLE modules DROP COLUMN address; DROP TABLE offs;
      DROP TABLE rules; DROP TABLE alarms; DROP TABLE relays; CREATE TABLE relays (module, point, text);
      CREATE TABLE pulses (module, point, old_pulse_ms, pulse_ms, owes_off, started_ms);
      INSERT INTO pulses VALUES ('pump', 'do1', 20, 0, 0, 0); PRAGMA user_version = 2)");
    stored_relays = {{"do1", {.own_pulse_ms = 20}}};
    connection.checkpoint_on_close();
    if (version == 2) return;
    for (const char* column : {"usual_hz", "observed_s", "read_on_ms", "ruled_out", "former", "since_former"}) {
      connection.execute((std::string("ALTER TABLE counters DROP COLUMN ") + column).c_str());
    }
    connection.execute("DROP TABLE meters; DROP TABLE relays; PRAGMA user_version = 1");
  }

  /// Runs `work` once for each call that it makes to the disk, and each kind of fault. `work` calls `arm` where the
  /// faults are to begin. Returns how many calls there were.
  int64_t fail_each_call(std::initializer_list<Fault> kinds, const auto& work) {
    store.reset();
    std::filesystem::copy(folder, root / "whole");
    int64_t most = 0;
    for (const Fault kind : kinds) {
      for (int64_t number = 0;; ++number) {
        CAPTURE(kind);
        CAPTURE(number);
        std::filesystem::remove_all(folder);
        std::filesystem::copy(root / "whole", folder);
        least_total = 5000;
        delivered.clear();
        work([&] {
          fault_kind = kind;
          calls_before_fault = number;
        });
        store.reset();
        const bool has_failed = calls_before_fault.exchange(kNever) < 0;
        check_nothing_is_lost();
        most = std::max(most, number);
        if (!has_failed) break;
      }
    }
    return most;
  }

  void check_nothing_is_lost() {
    start();
    REQUIRE(!std::filesystem::exists(folder / "store.db.damaged-1"));
    REQUIRE(store->status().error.empty());
    REQUIRE(total() >= least_total);
    REQUIRE(store->recall("pump").relays == stored_relays);
    REQUIRE(store->key_values().notes("topics").size() == 1);
    for (const OutboxMessage& message : drain()) delivered.insert(seq_of(message.payload));
    REQUIRE(std::distance(delivered.begin(), delivered.upper_bound(stored_events)) == stored_events);
    store.reset();
  }

  std::map<std::string, RelayRow> stored_relays;
  uint64_t stored_events = 0;
  uint64_t least_total = 0;
  std::set<uint64_t> delivered;
};

const auto kErrors = {Fault::once, Fault::for_good, Fault::for_good_of_its_kind};

TEST_CASE_FIXTURE(FailingSite, "no failed read, write or sync at the start loses anything") {
  fill(20);
  SUBCASE("after a clean stop") {}
  SUBCASE("after a crash") { crash(); }
  SUBCASE("of a store of release 0.1.0, which is being migrated") { take_back_to(1); }
  SUBCASE("of a store of release 0.2.0, which is being migrated") { take_back_to(2); }
  const int64_t calls = fail_each_call(kErrors, [&](const auto& arm) {
    arm();
    start();
    // One failure must not even delay the totals.
    if (fault_kind == Fault::once) REQUIRE(total() == 5000);
  });
  CHECK(calls > 20);
}

TEST_CASE_FIXTURE(FailingSite, "damage that a second open does not find is not believed") {
  fill(20);
  fail_each_call({Fault::zeros_once}, [&](const auto& arm) {
    arm();
    CHECK(StateDir(folder).open(false).damage.empty());
  });
}

TEST_CASE_FIXTURE(FailingSite, "no failed read, write or sync in use loses anything, or is reported as saved") {
  fill(20);
  const int64_t calls = fail_each_call(kErrors, [&](const auto& arm) {
    start();
    arm();
    for (const uint64_t pulses : {5001, 5002}) {
      add_event();
      put("pump", memory_with_total(pulses), Urgency::soon);
      if (saved() || fault_kind == Fault::once) least_total = pulses;
    }
  });
  CHECK(calls > 20);
}

TEST_CASE_FIXTURE(FailingSite, "no failed read, write or sync while the outbox drains loses an event") {
  fill(150);
  const int64_t calls = fail_each_call({Fault::once, Fault::for_good}, [&](const auto& arm) {
    start();
    store->outbox().set_connected(true);
    arm();
    REQUIRE(eventually([&] {
      for (const OutboxMessage& message : store->outbox().take(2000)) {
        store->outbox().acknowledge(message.id);
        delivered.insert(seq_of(message.payload));
      }
      return store->status().outbox_depth == 0 || calls_before_fault < 0;
    }));
  });
  CHECK(calls > 20);
}

TEST_CASE_FIXTURE(FailingSite, "the store goes on by itself when the disk works again") {
  fill(3 * OutboxQueue::kPage);
  fault_kind = Fault::for_good;
  SUBCASE("from the start") {
    store.reset();
    calls_before_fault = 5;
    start();
  }
  SUBCASE("in use") { calls_before_fault = 0; }
  put("other", memory_with_total(1), Urgency::soon);
  CHECK(!saved());
  CHECK(has(store->status().error, "Input/output error"));
  calls_before_fault = kNever;
  REQUIRE(eventually([&] { return store->status().error.empty(); }));
  CHECK(total() == 5000);
  CHECK(drain().size() == stored_events);
}

TEST_CASE_FIXTURE(FailingSite, "an SQL error in a healthy store sets nothing aside") {
  fill(20);
  store.reset();
  const auto change = [&](const char* sql) { SqliteConnection(file, SqliteConnection::Mode::write).execute(sql); };
  change("CREATE TRIGGER fails BEFORE INSERT ON modules BEGIN DELETE FROM missing; END");
  start();
  CHECK(!save("pump", memory_with_total(5001)));
  store.reset();
  change("DROP TRIGGER fails");
  least_total = 5000;
  check_nothing_is_lost();
}

}  // namespace
}  // namespace io2mqtt::store
