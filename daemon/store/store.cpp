#include "store/store.hpp"

#include "device/values/payload.hpp"
#include "store/state.hpp"
#include "util/log.hpp"

namespace io2mqtt::store {

Store::Store(const std::string& state_dir, StoreConfig config, Handlers handlers)
    : state_(std::make_shared<State>(state_dir)) {
  state_->config = config;
  state_->outbox_ready = std::move(handlers.outbox_ready);
  state_->totals_found = std::move(handlers.totals_found);
  thread_ = std::thread([state = state_] { state->run(); });
  State::Lock lock(state_->mutex);
  while (!state_->progress.wait_for(lock, 250ms, [this] { return state_->started; })) {
    lock.unlock();
    if (handlers.still_opening) handlers.still_opening();
    lock.lock();
  }
}

Store::~Store() { close(Clock::now() + State::kLongestDiskStep); }

void Store::reconfigure(StoreConfig config) {
  const State::Lock lock(state_->mutex);
  if (std::exchange(state_->config, config) == config) return;
  state_->records.hurry();
  state_->wake_if_due();
}

const std::string& Store::instance() const { return state_->instance; }

ModuleMemory Store::recall(const std::string& module) const {
  const State::Lock lock(state_->mutex);
  return state_->records.rows().recall(module);
}

std::vector<std::string> Store::modules_with_relay_rows() const {
  const State::Lock lock(state_->mutex);
  return state_->records.rows().modules_with_relay_rows();
}

std::vector<std::string> Store::modules_last_seen_as(const std::string& model, uint32_t serial_number) const {
  const State::Lock lock(state_->mutex);
  return state_->records.rows().modules_last_seen_as(model, serial_number);
}

void Store::update(const std::string& module, const std::function<void(ModuleMemory&)>& change, Urgency urgency) {
  State& state = *state_;
  const State::Lock lock(state.mutex);
  if (state.closing) {
    // The caller may rely on what `change` works out, though none of it is kept.
    ModuleMemory rows = state.records.rows().recall(module);
    change(rows);
    return;
  }
  const Duration wait = urgency == Urgency::soon ? State::kSoon : Duration(state.config.save);
  state.records.update(module, change, Clock::now() + wait);
  state.wake_if_due();
}

void Store::when_saved(std::function<void(bool on_disk)> done) {
  State& state = *state_;
  State::Lock lock(state.mutex);
  const bool is_pending = state.records.due() != TimePoint::max();
  const uint64_t number = state.saves_begun + (is_pending ? 1 : 0);
  const bool on_disk = !state.closing && state.saves_done >= number;
  if (is_pending) state.records.hurry();
  state.wake_if_due();
  if (on_disk || state.closing || !state.fault.empty()) {
    lock.unlock();
    done(on_disk);
  } else {
    state.waiters.emplace_back(number, std::move(done));
  }
}

std::string Store::add_event(const std::string& module, const Event& event) {
  const State::Lock lock(state_->mutex);
  const uint64_t seq = state_->records.next_seq(module);
  std::string payload = event_json(event, state_->records.epoch_of(seq), seq);
  state_->add(lock, OutboxMessage::Kind::event, module, payload);
  return payload;
}

void Store::add_history(const std::string& module, std::string payload) {
  state_->add(State::Lock(state_->mutex), OutboxMessage::Kind::history, module, std::move(payload));
  state_->outbox_ready();
}

Outbox& Store::outbox() { return *state_; }

KeyValueStore& Store::key_values() { return *state_; }

StoreStatus Store::status() const {
  const State& state = *state_;
  const State::Lock lock(state.mutex);
  std::string error = state.fault.empty() ? state.shortage : state.fault;
  if (error.empty() && Clock::now() < state.notice_until) error = state.notice;
  const Losses& losses = state.queue.losses();
  return {state.queue.depth(), losses.events, losses.history, state.bytes, std::move(error)};
}

bool Store::stalled(TimePoint now) const { return state_->heartbeat.stalled(now); }

void Store::close(TimePoint deadline) {
  if (!thread_.joinable()) return;
  State::Lock lock(state_->mutex);
  state_->closing = true;
  state_->work.notify_one();
  const bool closed = state_->progress.wait_until(lock, deadline, [this] { return state_->closed; });
  state_->answer_waiters(lock, true);
  lock.unlock();
  if (closed) {
    thread_.join();
  } else {
    log::error("the store's disk does not answer: stopping without a last save");
    thread_.detach();
  }
}

}  // namespace io2mqtt::store
