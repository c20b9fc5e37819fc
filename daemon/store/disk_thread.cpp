#include <algorithm>

#include "store/state.hpp"
#include "util/log.hpp"

namespace io2mqtt::store {
namespace {

constexpr Duration kNoticeLasts = 24h;
constexpr Duration kBetweenLossReports = 10min;
constexpr Duration kBetweenLooksForRoom = 1s;

/// Releases a lock for as long as it lives.
class Unlocked {
 public:
  explicit Unlocked(std::unique_lock<std::mutex>& lock) : lock_(lock) { lock_.unlock(); }
  Unlocked(const Unlocked&) = delete;
  ~Unlocked() { lock_.lock(); }

 private:
  std::unique_lock<std::mutex>& lock_;
};

}  // namespace

void Store::State::run() {
  Lock lock(mutex);
  step(lock, &State::open);
  if (writable) step(lock, &State::write);
  instance = records.has_attached() ? records.header().instance : random_id() + random_id();
  started = true;
  progress.notify_all();

  while (!closing) {
    const TimePoint now = Clock::now();
    const TimePoint read_due = database && queue.wanted() ? read_retry_at : TimePoint::max();
    const TimePoint due = writable ? write_due() : retry_at;
    if (due <= now) step(lock, writable ? &State::write : &State::open);
    if (read_due <= now && database) step(lock, &State::read);
    if (std::min(due, read_due) > now) {
      wake_at = std::min({due, read_due, now + 1h});
      work.wait_until(lock, wake_at);
      wake_at = TimePoint::min();
    }
  }

  write_last(lock);
  records.finish();
  write_last(lock);
  if (!fault.empty() || !shortage.empty()) {
    log::error("stopping with a store that is not up to date: what was kept in memory only is lost");
  }
  {
    const Unlocked unlocked(lock);
    database.reset();
    folder.release();
  }
  closed = true;
  progress.notify_all();
}

/// Writes all that is pending. There is no later try, so one failure does not end it.
void Store::State::write_last(Lock& lock) {
  for (int failures = 0; failures < 2;) {
    if (!writable) step(lock, &State::open);
    if (writable) step(lock, &State::write);
    if (!fault.empty()) {
      ++failures;
    } else if (!shortage.empty() || queue.due(config.save) == TimePoint::max()) {
      return;
    }
  }
}

void Store::State::step(Lock& lock, void (State::*action)(Lock&)) {
  const TimePoint began = Clock::now();
  heartbeat.expect_by(began + kLongestDiskStep);
  try {
    (this->*action)(lock);
  } catch (const DamageError& error) {
    is_suspect = true;
    writable = false;
    {
      const Unlocked unlocked(lock);
      database.reset();
    }
    fail(error.what(), "It will be checked, and made anew from memory if it is damaged");
  } catch (const NewerSchemaError& error) {
    fail(error.what(), "It is left as it is: install the newer io2mqtt again, or give this one another state_dir");
  } catch (const DiskError& error) {
    fail(error.what(),
         "Check that state_dir is this gateway's alone, and on a disk that works, is writable and has room");
  }
  // Each try at a read-only store checks all of its pages, which must not keep the processor busy.
  if (!writable) retry_at = std::max(retry_at, began + 10 * (Clock::now() - began));
  heartbeat.idle();
  answer_waiters(lock, !fault.empty());
}

void Store::State::answer_waiters(Lock& lock, bool give_up) {
  const uint64_t saved = saves_done;
  const auto end = std::partition_point(waiters.begin(), waiters.end(),
                                        [&](const auto& waiter) { return give_up || waiter.first <= saved; });
  if (end == waiters.begin()) return;
  decltype(waiters) answered(std::make_move_iterator(waiters.begin()), std::make_move_iterator(end));
  waiters.erase(waiters.begin(), end);
  const Unlocked unlocked(lock);
  for (const auto& [number, done] : answered) done(number <= saved);
  answered.clear();  // What they hold may call the store as it is destroyed.
}

void Store::State::open(Lock& lock) {
  OpenedStore opened;
  uint64_t used = 0;
  {
    const Unlocked unlocked(lock);
    database.reset();
    OpenedStore fresh = folder.open(is_suspect);
    used = fresh.database->used_bytes();  // If this throws, the file is closed before the lock is taken again.
    opened = std::move(fresh);
  }
  database = std::move(opened.database);
  writable = opened.read_only.empty();
  bytes = used;

  const bool is_first = !records.has_attached();
  if (opened.contents.header.epoch != records.header().epoch) {
    records.attach(opened.contents);
    queue.attach(opened.contents);
    records.set_losses(queue.losses(), {});
    if (!opened.damage.empty()) {
      give_notice(fmt::format("the store {} was damaged ({}). A new one was made{}", folder.file(), opened.damage,
                              is_first ? ": set each total again, from its meter's dial" : ", with the same totals"));
    } else if (opened.log_lost) {
      give_notice(fmt::format("the store's latest changes went with {}-wal: check each total against its meter's dial",
                              folder.file()));
    }
    if (is_first && started) notify(lock, totals_found);
  } else if (is_suspect) {
    records.rewrite_all();
  }
  is_suspect = false;
  if (!writable) throw DiskError(opened.read_only);
  retry_at = {};
}

void Store::State::write(Lock& lock) {
  uint64_t room = 0;
  {
    const Unlocked unlocked(lock);
    room = folder.room_for_messages();
  }
  Batch batch;
  // Totals keep to their own pace while events are written twice a second.
  const bool saves = closing || records.due() <= Clock::now();
  if (saves) {
    records.fill(batch);
    ++saves_begun;
  }
  note_shortage(!queue.fill(batch, room));
  const uint64_t max_bytes = config.max_bytes;
  std::vector<OutboxMessage> dropped;
  uint64_t used = 0;
  try {
    const Unlocked unlocked(lock);
    dropped = database->write(batch, max_bytes);
    used = database->used_bytes();
  } catch (const DiskError&) {
    records.not_written(batch);
    queue.not_written(batch);
    throw;
  }
  bytes = used;
  records.written(batch);
  queue.written(dropped);
  report_losses();
  saves_done = saves_begun;
  backoff.reset();
  if (!std::exchange(fault, {}).empty()) log::info("the store {} works again", folder.file());
}

void Store::State::read(Lock& lock) {
  const auto rows = queue.wanted();
  if (!rows) return;
  std::vector<OutboxMessage> page;
  read_retry_at = Clock::now() + 1s;
  {
    const Unlocked unlocked(lock);
    page = database->read_messages(*rows, OutboxQueue::kPage);
  }
  read_retry_at = {};
  queue.loaded(std::move(page));
  notify(lock, outbox_ready);
}

void Store::State::notify(Lock& lock, const std::function<void()>& listener) const {
  if (closing || !listener) return;
  const Unlocked unlocked(lock);
  listener();
}

void Store::State::fail(const std::string& reason, std::string_view fix) {
  const std::string text = fmt::format("the store {} cannot be used: {}. {}. Until then {}", folder.file(), reason, fix,
                                       records.has_attached() ? "totals and events are kept in memory only"
                                                              : "totals are null, and events are kept in memory only");
  if (std::exchange(fault, text) != text) log::error("{}", text);
  retry_at = Clock::now() + backoff.next();
  records.hurry();  // So that a write is tried, to see whether the disk is back.
}

void Store::State::give_notice(std::string text) {
  log::error("{}", text);
  notice = std::move(text);
  notice_until = Clock::now() + kNoticeLasts;
}

void Store::State::note_shortage(bool is_short) {
  look_for_room_at = Clock::now() + kBetweenLooksForRoom;
  if (!is_short) return shortage.clear();
  if (!shortage.empty()) return;
  shortage = fmt::format("the disk of the store {} is full, so new events are kept in memory only. Make room on it",
                         folder.file());
  log::error("{}", shortage);
}

void Store::State::report_losses() {
  const Losses& losses = queue.losses();
  if (losses == records.header().losses) return;
  const TimePoint now = Clock::now();
  records.set_losses(losses, now + kSoon);
  if (now < loss_report_at) return;
  loss_report_at = now + kBetweenLossReports;
  log::error("the outbox is full: {} events and {} states of history were dropped so far. Bring the broker back, or {}",
             losses.events, losses.history,
             fault.empty() && shortage.empty() ? "raise store.max_mb" : "fix the store's disk");
}

}  // namespace io2mqtt::store
