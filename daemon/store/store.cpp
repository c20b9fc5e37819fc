#include "store/store.hpp"

#include <condition_variable>
#include <csignal>
#include <mutex>

#include "device/payload.hpp"
#include "store/backlog.hpp"
#include "store/directory.hpp"
#include "store/ledger.hpp"
#include "util/backoff.hpp"
#include "util/heartbeat.hpp"
#include "util/log.hpp"

namespace io2mqtt {
namespace {

constexpr Duration kSoon = 700ms;
constexpr Duration kLongestWait = 1s;
constexpr Duration kLongestDiskStep = 5min;
constexpr Duration kNoticeLasts = 24h;
constexpr Duration kBetweenLossReports = 10min;

/// Lets go of a lock for as long as it lives.
class Unlocked {
 public:
  explicit Unlocked(std::unique_lock<std::mutex>& lock) : lock_(lock) { lock_.unlock(); }
  Unlocked(const Unlocked&) = delete;
  ~Unlocked() { lock_.lock(); }

 private:
  std::unique_lock<std::mutex>& lock_;
};

}  // namespace

struct Store::State final : Outbox, Notebook {
  using Lock = std::unique_lock<std::mutex>;

  explicit State(const std::string& state_dir) : directory(state_dir) {}

  std::vector<Parcel> take(size_t most) override {
    const Lock lock(mutex);
    std::vector<Parcel> parcels = backlog.take(most);
    if (!parcels.empty() && backlog.wanted()) work.notify_one();
    return parcels;
  }

  void acknowledge(uint64_t id) override {
    const Lock lock(mutex);
    backlog.acknowledge(id, Clock::now());
    wake_if_due();
  }

  void set_connected(bool connected) override {
    const Lock lock(mutex);
    backlog.set_connected(connected);
  }

  std::map<std::string, std::string> notes(const std::string& section) const override {
    const Lock lock(mutex);
    return ledger.notes(section);
  }

  void write_note(const std::string& section, const std::string& key, const std::string& text) override {
    set_note({section, key}, text);
  }

  void erase_note(const std::string& section, const std::string& key) override {
    set_note({section, key}, std::nullopt);
  }

  void set_note(const store::NoteKey& key, const std::optional<std::string>& text) {
    const Lock lock(mutex);
    ledger.set_note(key, text, Clock::now() + kSoon);
    wake_if_due();
  }

  void add(Lock lock, Parcel::Kind kind, const std::string& module, std::string payload) {
    if (closing) return;
    backlog.add(kind, module, std::move(payload), Clock::now());
    report_losses();
    wake_if_due();
    lock.unlock();
    outbox_ready();
  }

  TimePoint write_due() const { return std::max(retry_at, std::min(ledger.due(), backlog.due(config.save))); }

  void wake_if_due() {
    if (write_due() >= wake_at) return;
    wake_at = TimePoint::min();
    work.notify_one();
  }

  void run();
  void step(Lock& lock, void (State::*action)(Lock&));
  void open(Lock& lock);
  void write(Lock& lock);
  void read(Lock& lock);
  void tell(Lock& lock, const std::function<void()>& listener) const;
  void fail(const std::string& reason, std::string_view mend);
  void give_notice(std::string text);
  void report_losses();

  std::function<void()> outbox_ready;
  std::function<void()> totals_found;
  std::string instance;
  Heartbeat heartbeat;

  // Of the store's thread alone.
  store::Directory directory;
  std::optional<store::Database> database;
  bool writable = false;
  std::string known_damage;
  Backoff backoff{500ms, 5s};

  mutable std::mutex mutex;
  std::condition_variable work;
  std::condition_variable progress;
  StoreConfig config;
  store::Ledger ledger{store::random_id()};
  store::Backlog backlog;
  TimePoint wake_at = TimePoint::min();
  TimePoint retry_at;
  TimePoint read_retry_at;
  uint64_t saves_begun = 0;
  uint64_t saves_done = 0;
  uint64_t bytes = 0;
  std::string fault;  ///< Why the disk is not in use now.
  std::string notice;
  TimePoint notice_until;
  TimePoint loss_report_at;
  bool started = false;
  bool closing = false;
  bool closed = false;
};

void Store::State::run() {
  // A limit on file size must fail the write, and not end the process.
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGXFSZ);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);

  Lock lock(mutex);
  step(lock, &State::open);
  if (writable) step(lock, &State::write);
  instance = ledger.has_attached() ? ledger.header().instance : store::random_id() + store::random_id();
  started = true;
  progress.notify_all();

  while (!closing) {
    const TimePoint now = Clock::now();
    const TimePoint read_due = database && backlog.wanted() ? read_retry_at : TimePoint::max();
    const TimePoint due = writable ? write_due() : retry_at;
    if (due <= now) step(lock, writable ? &State::write : &State::open);
    if (read_due <= now && database) step(lock, &State::read);
    if (std::min(due, read_due) > now) {
      wake_at = std::min({due, read_due, now + 1h});
      work.wait_until(lock, wake_at);
      wake_at = TimePoint::min();
    }
  }

  if (!writable) step(lock, &State::open);
  if (writable) step(lock, &State::write);
  if (!writable && !known_damage.empty()) step(lock, &State::open);
  while (writable && backlog.due(config.save) != TimePoint::max()) {
    step(lock, &State::write);
    if (!fault.empty()) break;
  }
  ledger.finish();
  if (writable) step(lock, &State::write);
  if (!fault.empty()) log::error("the store was not saved; {} messages were waiting for the broker", backlog.depth());
  {
    const Unlocked unlocked(lock);
    database.reset();
    directory.release();
  }
  closed = true;
  progress.notify_all();
}

void Store::State::step(Lock& lock, void (State::*action)(Lock&)) {
  heartbeat.busy_until(Clock::now() + kLongestDiskStep);
  try {
    (this->*action)(lock);
  } catch (const store::Damage& error) {
    known_damage = error.what();
    writable = false;
    database.reset();
    fail(known_damage, "It will be made anew from memory");
  } catch (const store::NewerSchema& error) {
    fail(error.what(), "It is left as it is: install the newer io2mqtt again, or give this one another state_dir");
  } catch (const store::DiskError& error) {
    fail(error.what(), "Check that state_dir is this gateway's alone, is writable, and has room");
  }
  heartbeat.idle();
}

void Store::State::open(Lock& lock) {
  store::Opened opened;
  uint64_t used = 0;
  {
    const Unlocked unlocked(lock);
    database.reset();
    opened = directory.open(std::exchange(known_damage, {}));
    used = opened.database->used_bytes();
  }
  database = std::move(opened.database);
  writable = opened.read_only.empty();
  bytes = used;

  const bool is_first = !ledger.has_attached();
  if (opened.contents.header.epoch != ledger.header().epoch) {
    ledger.attach(opened.contents, started);
    backlog.attach(opened.contents);
    ledger.set_losses(backlog.losses(), {});
    if (!opened.damage.empty()) {
      give_notice(fmt::format("the store {} was damaged ({}). A new one was made{}", directory.file(), opened.damage,
                              is_first ? ": set each total again, from its meter's dial" : ", with the same totals"));
    } else if (opened.log_lost) {
      give_notice(fmt::format("the store's latest changes went with {}-wal: check each total against its meter's dial",
                              directory.file()));
    }
    if (is_first && started) tell(lock, totals_found);
  }
  if (!writable) throw store::DiskError(opened.read_only);
  retry_at = {};
}

void Store::State::write(Lock& lock) {
  store::Batch batch;
  // Totals keep to their own pace while events are written twice a second.
  const bool saves = closing || ledger.due() <= Clock::now();
  if (saves) {
    ledger.fill(batch);
    ++saves_begun;
  }
  backlog.fill(batch);
  const uint64_t max_bytes = config.max_bytes;
  std::vector<Parcel> dropped;
  uint64_t used = 0;
  try {
    const Unlocked unlocked(lock);
    dropped = database->write(batch, max_bytes);
    used = database->used_bytes();
  } catch (const store::DiskError&) {
    ledger.not_written(batch);
    backlog.not_written(batch);
    throw;
  }
  bytes = used;
  ledger.written(batch);
  backlog.written(dropped);
  report_losses();
  saves_done = saves_begun;
  progress.notify_all();
  backoff.reset();
  if (!std::exchange(fault, {}).empty()) log::info("the store {} works again", directory.file());
}

void Store::State::read(Lock& lock) {
  const auto rows = backlog.wanted();
  if (!rows) return;
  std::vector<Parcel> page;
  read_retry_at = Clock::now() + 1s;
  {
    const Unlocked unlocked(lock);
    page = database->read_parcels(*rows, store::Backlog::kPage);
  }
  read_retry_at = {};
  backlog.loaded(std::move(page));
  tell(lock, outbox_ready);
}

void Store::State::tell(Lock& lock, const std::function<void()>& listener) const {
  if (closing || !listener) return;
  const Unlocked unlocked(lock);
  listener();
}

void Store::State::fail(const std::string& reason, std::string_view mend) {
  const std::string text =
      fmt::format("the store {} cannot be used: {}. {}. Until then {}", directory.file(), reason, mend,
                  ledger.has_attached() ? "totals and events are kept in memory only"
                                        : "totals are null, and events are kept in memory only");
  if (std::exchange(fault, text) != text) log::error("{}", text);
  retry_at = Clock::now() + backoff.next();
  ledger.hurry();  // So that a write is tried, to see whether the disk is back.
  progress.notify_all();
}

void Store::State::give_notice(std::string text) {
  log::error("{}", text);
  notice = std::move(text);
  notice_until = Clock::now() + kNoticeLasts;
}

void Store::State::report_losses() {
  const store::Losses& losses = backlog.losses();
  if (losses == ledger.header().losses) return;
  const TimePoint now = Clock::now();
  ledger.set_losses(losses, now + kSoon);
  if (now < loss_report_at) return;
  loss_report_at = now + kBetweenLossReports;
  log::error("the outbox is full: {} events and {} states of history were dropped so far. Bring the broker back, or {}",
             losses.events, losses.history, fault.empty() ? "raise store.max_mb" : "mend the store's disk");
}

Store::Store(const std::string& state_dir, StoreConfig config, std::function<void()> outbox_ready,
             std::function<void()> totals_found)
    : state_(std::make_shared<State>(state_dir)) {
  state_->config = config;
  state_->outbox_ready = std::move(outbox_ready);
  state_->totals_found = std::move(totals_found);
  thread_ = std::thread([state = state_] { state->run(); });
  State::Lock lock(state_->mutex);
  state_->progress.wait(lock, [this] { return state_->started; });
}

Store::~Store() { close(Clock::now() + kLongestDiskStep); }

void Store::reconfigure(StoreConfig config) {
  const State::Lock lock(state_->mutex);
  if (std::exchange(state_->config, config) == config) return;
  state_->ledger.hurry();
  state_->wake_if_due();
}

const std::string& Store::instance() const { return state_->instance; }

ModuleMemory Store::recall(const std::string& module) const {
  const State::Lock lock(state_->mutex);
  ModuleMemory memory = state_->ledger.recall(module);
  if (!state_->ledger.has_attached()) memory.totals_lost = "the store cannot be read";
  return memory;
}

bool Store::remember(const std::string& module, const ModuleMemory& memory, Urgency urgency) {
  State& state = *state_;
  State::Lock lock(state.mutex);
  if (state.closing) return false;
  TimePoint due = Clock::now();
  if (urgency != Urgency::now) due += urgency == Urgency::soon ? kSoon : Duration(state.config.save);
  const bool is_pending = state.ledger.remember(module, memory, due);
  state.wake_if_due();
  if (urgency != Urgency::now) return true;
  const uint64_t awaited = state.saves_begun + (is_pending ? 1 : 0);
  state.progress.wait_for(lock, kLongestWait, [&] { return state.saves_done >= awaited || !state.fault.empty(); });
  return state.saves_done >= awaited;
}

std::string Store::add_event(const std::string& module, const Event& event) {
  State::Lock lock(state_->mutex);
  const uint64_t seq = state_->ledger.next_seq(module);
  std::string payload = event_json(event, state_->ledger.epoch_of(seq), seq);
  state_->add(std::move(lock), Parcel::Kind::event, module, payload);
  return payload;
}

void Store::add_history(const std::string& module, std::string payload) {
  state_->add(State::Lock(state_->mutex), Parcel::Kind::history, module, std::move(payload));
}

Outbox& Store::outbox() { return *state_; }

Notebook& Store::notebook() { return *state_; }

StoreStatus Store::status() const {
  const State& state = *state_;
  const State::Lock lock(state.mutex);
  const bool shows_notice = state.fault.empty() && Clock::now() < state.notice_until;
  return {state.backlog.depth(), state.backlog.losses().events, state.backlog.losses().history, state.bytes,
          shows_notice ? state.notice : state.fault};
}

bool Store::stalled(TimePoint now) const { return state_->heartbeat.stalled(now); }

void Store::close(TimePoint deadline) {
  if (!thread_.joinable()) return;
  State::Lock lock(state_->mutex);
  state_->closing = true;
  state_->work.notify_one();
  const bool closed = state_->progress.wait_until(lock, deadline, [this] { return state_->closed; });
  lock.unlock();
  if (closed) {
    thread_.join();
  } else {
    log::error("the store's disk does not answer: stopping without a last save");
    thread_.detach();
  }
}

}  // namespace io2mqtt
