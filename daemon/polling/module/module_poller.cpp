#include "polling/module/module_poller.hpp"

#include <algorithm>

#include "util/log.hpp"
#include "util/prefetch.hpp"

namespace io2mqtt::polling {
namespace {

/// One late reply spoils two polls: its own and the next.
constexpr unsigned kFailuresToGoOffline = 3;
/// Enough to find out four blocks that keep failing.
constexpr unsigned kPartialPollsToGoOffline = 10;
constexpr Millis kPostponedPause = 250ms;
constexpr Millis kLongestPostponement = 1min;

PollError poll_error_of(const modbus::Error& error) {
  using enum modbus::Error::Kind;
  if (error.lost_connection()) return PollError::connect;
  return error.kind == timeout     ? PollError::timeout
         : error.kind == exception ? PollError::exception
                                   : PollError::garbled;
}

}  // namespace

ModulePoller::ModulePoller(Module& module, LinkContext& link, ModuleSession& session, ModulePublisher& publisher,
                           ModuleRelays& relays)
    : module_(module),
      link_(link),
      session_(session),
      publisher_(publisher),
      relays_(relays),
      schedule_(module.spec.timing, link.group, link.seed + session.target().unit_id) {}

void ModulePoller::go_offline(const std::string& reason) {
  relays_.note_silence();
  abandon_poll();
  if (session_.layout()) session_.tracker().note_outage();
  publisher_.publish_offline(reason);
  session_.forget();
}

void ModulePoller::begin_poll(PollSchedule::Poll poll) {
  if (!publisher_.is_online()) poll.refresh = poll.retry = true;
  if (poll.refresh || needs_full_poll_) poll.extent = ReadExtent::all;
  registers().begin_poll(poll.extent, poll.pace, poll.retry);
  prefetch(module_.stats);
  poll_ = poll;
  poll_began_ = link_.now();
  last_trouble_.reset();
}

Expected<void, Trouble> ModulePoller::poll_step(std::optional<Millis> timeout) {
  const TimePoint answered_at = session_.answered_at();
  if (auto ready = session_.prepare(false, timeout); !ready) return fail_poll(std::move(ready.error()));
  if (!session_.setup_refusal().empty()) return fail_poll({session_.setup_refusal(), {}});
  if (session_.answered_at() != answered_at) timeout.reset();
  if (!poll_) begin_poll(schedule_.next(link_.now(), registers().refused_count() > 0, registers().failing_count() > 0));
  if (registers().next_read()) {
    if (auto read = read_next_block(timeout); !read) return read;
    if (!poll_ || registers().next_read()) return {};
  }
  return end_poll();
}

Expected<void, Trouble> ModulePoller::read_next_block(std::optional<Millis> timeout) {
  const Block block = *registers().next_read();
  auto words = session_.read(block, {.clears = session_.tracker().is_cleared_by(block), .timeout = timeout});
  // Another module has answered on a new connection, and gets a poll of its own.
  if (!poll_) return {};
  if (words) {
    busy_since_.reset();
    registers().take_reply(*words);
    return {};
  }

  const auto& cause = words.error().cause;
  const TimePoint time = link_.now();
  if (cause && cause->kind == modbus::Error::Kind::postponed && time < poll_began_ + kLongestPostponement) {
    schedule_.set_due(time + kPostponedPause);
    return {};
  }
  if (!cause || !cause->may_have_left()) return fail_poll(std::move(words.error()));
  // Some devices end the connection at a read that they cannot answer. Where the gateway can dial again, that counts
  // against the block as silence does.
  if (cause->lost_connection() && link_.reconnector.kind() != LinkKind::dialled) {
    return fail_poll(std::move(words.error()));
  }
  if (cause->is_busy()) {
    if (!busy_since_) busy_since_ = time;
    if (time < *busy_since_ + session_.target().timeout) {
      schedule_.set_due(time + next_pause(std::chrono::floor<Millis>(time - *busy_since_)));
      return {};
    }
  }
  busy_since_.reset();
  if (cause->kind != modbus::Error::Kind::exception) relays_.note_silence();
  if (!registers().take_failure(reply_from(*cause))) return fail_poll(std::move(words.error()));
  last_trouble_ = std::move(words.error());
  return {};
}

Expected<void, Trouble> ModulePoller::end_poll() {
  if (!registers().is_poll_complete()) return fail_poll(std::move(*last_trouble_));
  const size_t failing = registers().failing_count();
  registers().end_poll();
  const PollSchedule::Poll poll = *std::exchange(poll_, std::nullopt);
  const Instant now = link_.instant();
  module_.stats.count_poll(now.steady - poll_began_);
  schedule_.answered(now.steady, poll, failing > 0);
  failures_ = partial_polls_ = 0;
  if (poll.extent == ReadExtent::all) needs_full_poll_ = false;

  const Tracker::Changes changes = session_.tracker().digest(now, poll.refresh);
  session_.store_totals();

  const size_t left_out = registers().refused_count() + registers().failing_count();
  if (left_out > left_out_ && publisher_.is_online()) session_.doubt_setup();
  // Settings that came back with the rest have yet to be read.
  if (left_out < left_out_ && poll.extent != ReadExtent::all) needs_full_poll_ = true;
  if (std::exchange(left_out_, left_out) != left_out || poll.extent == ReadExtent::all) {
    publisher_.publish_online(changes);
  } else {
    publisher_.publish_changes(changes);
  }
  relays_.note_readings(std::nullopt, poll_began_);
  return {};
}

void ModulePoller::abandon_poll() {
  busy_since_.reset();
  if (!std::exchange(poll_, std::nullopt)) return;
  registers().abandon_poll();
  session_.tracker().digest_failure(link_.instant());
  session_.store_totals();
}

void ModulePoller::take_late_reading(Block block, std::span<const uint16_t> words) {
  if (!session_.layout()) return;
  session_.tracker().digest_late_reply(block, words, link_.instant());
  session_.store_totals();
}

Expected<void, Trouble> ModulePoller::fail_poll(Trouble trouble) {
  const bool answered = poll_ && registers().has_answered();
  abandon_poll();
  // A module that answers some requests is there, and the next polls may show that only one block fails.
  if (answered && trouble.cause && ++partial_polls_ < kPartialPollsToGoOffline) {
    count_failure(trouble);
    failures_ = 1;
    schedule_.failed(link_.now(), true);
  } else {
    failures_ = answered && trouble.cause && !trouble.cause->is_busy() ? kFailuresToGoOffline : failures_;
    note_failure(trouble);
    schedule_.failed(link_.now(), publisher_.is_online());
  }
  return failure(std::move(trouble));
}

void ModulePoller::count_failure(const Trouble& trouble) {
  log::debug("{}: {}", module_.spec.name, trouble.text);
  const auto& cause = trouble.cause;
  if (cause && cause->kind != modbus::Error::Kind::unsent) {
    ++module_.stats.errors.at(static_cast<size_t>(poll_error_of(*cause)));
  }
  if (session_.layout()) session_.tracker().counters().note_break();
}

void ModulePoller::note_failure(const Trouble& trouble) {
  count_failure(trouble);
  relays_.note_silence();
  const auto& cause = trouble.cause;
  // A module that says that it is busy is there.
  if (!cause || !cause->is_busy() || !publisher_.is_online()) ++failures_;
  if (!cause || !publisher_.is_online() || failures_ >= kFailuresToGoOffline) go_offline(trouble.text);
}

/// A poll soon finds out whether the module is there. The probes of one that is offline keep their own pace.
void ModulePoller::note_job_failure(const Trouble& trouble) {
  const bool was_online = publisher_.is_online();
  note_failure(trouble);
  if (was_online) schedule_.failed(link_.now(), publisher_.is_online());
}

Expected<void, Trouble> ModulePoller::prepare() {
  auto ready = session_.prepare();
  if (!ready) note_job_failure(ready.error());
  return ready;
}

Expected<void, Trouble> ModulePoller::finish_poll() {
  const TimePoint give_up = link_.now() + 2 * session_.target().timeout;
  while (poll_) {
    if (schedule_.due() > give_up) {
      return fail_poll(trouble_from({modbus::Error::Kind::postponed}, session_.target().unit_id));
    }
    if (busy_since_ || schedule_.due() > link_.now()) link_.client.exchanger().wait_until(schedule_.due());
    if (auto step = poll_step(); !step) return step;
  }
  return {};
}

Expected<void, Trouble> ModulePoller::read_all() {
  const uint32_t generation = session_.generation();
  if (auto ready = finish_poll().and_then([this] { return prepare(); }); !ready) return ready;
  begin_poll({.extent = ReadExtent::all});
  schedule_.set_due(poll_began_);
  auto done = finish_poll();
  if (done && generation != session_.generation()) return failure(Trouble{kModuleReplaced, {}});
  return done;
}

Expected<void, Trouble> ModulePoller::read_point(size_t point) {
  const auto block = registers().block_for(point);
  if (!block) return read_all();
  const uint32_t generation = session_.generation();
  // A router may have forgotten a connection that was idle, and then only a new one works.
  const bool was_idle = failures_ == 0 && !is_trusted() && link_.reconnector.kind() == LinkKind::dialled;
  const auto words = session_.read(*block, {.urgent = true});
  if (generation != session_.generation()) return failure(Trouble{kModuleReplaced, {}});
  if (!words) {
    const auto& cause = words.error().cause;
    const auto reply = cause ? reply_from(*cause) : Registers::Reply::failed;
    if (was_idle && cause && cause->kind == modbus::Error::Kind::timeout) link_.client.transport().close();
    // An exception shows that the module is there, and a block that is known to fail says nothing new about it.
    if (reply == Registers::Reply::failed && !registers().is_failing(point)) note_job_failure(words.error());
    if (reply != Registers::Reply::refused) return failure(words.error());
  }
  failures_ = 0;
  registers().store(point, words.value_or(std::span<const uint16_t>()));
  const TimePoint asked = link_.client.exchanger().sent_at();
  if (publisher_.is_online()) {
    const Tracker::Changes changes = session_.tracker().digest_read_back(*block, link_.instant());
    session_.store_totals();
    publisher_.publish_changes(changes);
  } else {
    schedule_.set_due(std::min(schedule_.due(), link_.now()));
  }
  relays_.note_readings(block, asked);
  return {};
}

Expected<std::string, Trouble> ModulePoller::write(modbus::WriteRequest& request,
                                                   const modbus::Exchanger::Options& options) {
  auto reply = session_.write(request, options);
  if (!reply && !reply.error().cause->may_have_left()) return reply;
  const auto outcome = reply ? Registers::Reply::read : reply_from(*reply.error().cause);
  const bool unanswered = outcome == Registers::Reply::failed;
  if (unanswered) note_job_failure(reply.error());
  if (outcome == Registers::Reply::refused || outcome == Registers::Reply::fault) session_.doubt_setup();
  // With nothing to poll, only a write shows whether the device is there. It stays online, or it would get no more.
  if (registers().map().slots.empty()) {
    publisher_.set_write_trouble(unanswered ? reply.error().text : "");
    if (publisher_.is_online()) publisher_.publish_online({});
  }
  return reply;
}

}  // namespace io2mqtt::polling
