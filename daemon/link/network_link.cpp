#include "link/network_link.hpp"

#include "util/prefetch.hpp"

namespace io2mqtt::link {
namespace {

/// Turns that follow one another keep their fiber, but not for ever: a turn need not wait for anything.
constexpr int kTurnsInARow = 16;

std::optional<Dialled> dialled_of(const Route& route) {
  const auto* dialled = std::get_if<Dialled>(&route);
  return dialled == nullptr ? std::nullopt : std::optional(*dialled);
}

}  // namespace

NetworkLink::NetworkLink(asio::io_context& context, const Route& route, const LinkHandlers& handlers, unsigned group,
                         TimePoint start_at)
    : Link(context, handlers),
      transport_(context, dialled_of(route)),
      client_(transport_, modbus::libmodbus_codec(), static_cast<uint16_t>(fresh_seed())),
      scheduler_(client_, *this, dialled_of(route) ? polling::LinkKind::dialled : polling::LinkKind::dial_in, group,
                 fresh_seed()),
      timer_(context),
      start_at_(start_at) {
  transport_.take_call = [this] { take_offer(); };
}

void NetworkLink::with_scheduler(std::function<void(polling::PollScheduler&)> work) {
  work(scheduler_);
  plan(scheduler_.has_jobs());
}

void NetworkLink::offer(Offer offer) {
  offers_.push_back(std::move(offer));
  transport_.wake();
  plan(false);
}

void NetworkLink::hang_up_if(const std::function<bool(const Call&)>& unwanted) {
  // A call that waits to take over would otherwise become the present one.
  offers_.remove_if([&](const Offer& offer) { return unwanted(offer.call); });
  if (!call_.listener || !transport_.is_open() || !unwanted(call_)) return;
  transport_.close();
  plan(false);
}

void NetworkLink::stop(std::function<void()> stopped) {
  stopped_ = std::move(stopped);
  abort_at_ = scheduler_.stop();
  plan(false);
}

/// `may_start`: a turn that is due begins at once, which saves a command a round of the loop.
void NetworkLink::plan(bool may_start) {
  if (in_turn_) return watch_turn();
  if (stopped_ && (scheduler_.is_finished() || Clock::now() >= abort_at_)) {
    offers_.clear();
    scheduler_.finish();
    transport_.abort();
    return timer_.set(TimePoint(), [this] { std::exchange(stopped_, nullptr)(); });
  }
  // While a new call waits, the modules stay online.
  if (offers_.empty() && !transport_.is_open()) scheduler_.call_ended();
  const TimePoint due = offers_.empty() ? std::min(std::max(scheduler_.due(), start_at_), abort_at_) : TimePoint();
  if (due == TimePoint::max()) {
    transport_.heartbeat().idle();
    return timer_.cancel();
  }
  const TimePoint now = Clock::now();
  if (may_start && due <= now) return start_turns();
  transport_.heartbeat().expect_by(std::max(due, now));
  timer_.set(due, [this] { start_turns(); });
}

/// A turn may wait for a reply for longer than a command may wait for its result, or a stop for its end.
void NetworkLink::watch_turn() {
  const TimePoint at = std::min(scheduler_.review_at(), abort_at_);
  if (at == TimePoint::max()) return timer_.cancel();
  timer_.set(at, [this] {
    scheduler_.review();
    Clock::now() < abort_at_ ? watch_turn() : transport_.abort();
  });
}

void NetworkLink::start_turns() {
  prefetch(*this);
  scheduler_.prefetch_modules();
  in_turn_ = true;
  net::start_fiber([this] { take_turns(); });
}

void NetworkLink::take_turns() {
  int turns = 0;
  do {
    watch_turn();
    if (offers_.empty()) {
      scheduler_.take_turn();
    } else {
      decide_offers();
    }
  } while (++turns < kTurnsInARow && !stopped_ && scheduler_.due() <= Clock::now());
  in_turn_ = false;
  plan(false);
}

void NetworkLink::decide_offers() {
  if (scheduler_.anyone_answers()) {
    for (const Offer& rival : std::exchange(offers_, {})) rival.decided(failure(call_));
  }
  take_offer();
}

void NetworkLink::take_offer() {
  if (offers_.empty()) return;
  Offer offer = std::move(offers_.front());
  offers_.pop_front();
  call_ = offer.call;
  transport_.adopt(std::move(offer.socket));
  client_.exchanger().unanswered().inherit(offer.unanswered);
  scheduler_.call_began({call_.peer.text(), call_.unit_id, call_.listener->unit_id, call_.listener->framing});
  offer.decided({});
}

}  // namespace io2mqtt::link
