#include "link/rota.hpp"

#include <algorithm>
#include <numeric>

namespace io2mqtt {
namespace {

constexpr size_t kSilentTurnsToGiveUp = 3;
constexpr Millis kShortProbe = 100ms;
constexpr Millis kLongestLoneProbeWait = 3s;
constexpr Millis kLongLivedConnection = 10s;
constexpr Millis kCommandsAreRecent = 10s;

uint64_t polls_of(const std::vector<std::unique_ptr<Rota::Seat>>& seats) {
  return std::accumulate(seats.begin(), seats.end(), uint64_t{0},
                         [](uint64_t sum, const auto& seat) { return sum + seat->unit.module()->stats.polls; });
}

/// A request may be given up before its timeout only where replies carry a transaction id.
bool can_abandon(const Wire& wire) { return wire.framing() == Framing::tcp; }

TimePoint pulse_due(const Rota::Seat& seat) {
  return seat.unit.is_online() ? seat.pulses.due(seat.unit.memory()) : TimePoint::max();
}

}  // namespace

void Rota::set_members(const std::vector<Member>& members) {
  std::erase_if(seats_, [&](const auto& seat) {
    return std::none_of(members.begin(), members.end(),
                        [&](const Member& member) { return member.module == seat->unit.module(); });
  });
  longest_timeout_ = 0ms;
  for (const Member& member : members) {
    longest_timeout_ = std::max(longest_timeout_, member.module->spec.timing.timeout);
    if (find(*member.module) == nullptr) seats_.push_back(std::make_unique<Seat>(member, handlers_, slot_));
  }
  for (const auto& seat : seats_) seat_caller(seat->unit);
}

Rota::Seat* Rota::find(const Module& module) {
  const auto found = std::find_if(seats_.begin(), seats_.end(),
                                  [&](const auto& seat) { return seat->unit.module().get() == &module; });
  return found == seats_.end() ? nullptr : found->get();
}

void Rota::connected(TimePoint now, std::optional<Call> call) {
  call_ = std::move(call);
  connected_at_ = ready_at_ = now;
  polls_at_connect_ = polls_of(seats_);
  silent_turns_ = 0;
  // While others are online, a mute unit keeps its growing intervals however often the connection is made anew.
  const bool was_down = !anyone_online();
  for (const auto& seat : seats_) {
    ready_at_ = std::max(ready_at_, now + seat->unit.module()->spec.connect_delay);
    seat_caller(seat->unit);
    seat->unit.connected();
    if (was_down || call_) seat->unit.schedule().restart(now);
  }
}

/// A module with no `unit_id` takes the one that the caller answered to, unless another module has that one.
void Rota::seat_caller(Unit& unit) const {
  if (!call_) return;
  const bool taken = std::any_of(seats_.begin(), seats_.end(),
                                 [&](const auto& seat) { return seat->unit.module()->spec.unit_id == call_->unit_id; });
  unit.dialled_in(call_->peer.text(), taken ? call_->listener->unit_id : call_->unit_id);
}

void Rota::go_offline(const std::string& reason) {
  for (const auto& seat : seats_) seat->unit.go_offline(reason);
}

void Rota::count_connect_error() {
  for (const auto& seat : seats_) ++seat->unit.module()->stats.errors.at(static_cast<size_t>(PollError::connect));
}

bool Rota::has_worked(TimePoint now) const {
  return polls_of(seats_) != polls_at_connect_ || (seats_.empty() && now - connected_at_ > kLongLivedConnection);
}

TimePoint Rota::due() const {
  TimePoint first = TimePoint::max();
  for (const auto& seat : seats_) first = std::min({first, seat->unit.schedule().due(), pulse_due(*seat)});
  return std::max(first, ready_at_);
}

void Rota::take_turn(Wire& wire, TimePoint now) {
  if (now < ready_at_) return;
  Unit* next = nullptr;
  for (const auto& seat : seats_) {
    if (pulse_due(*seat) <= now) {
      seat->pulses.finish_due(seat->unit, wire);
      return;
    }
    if (next == nullptr || seat->unit.schedule().due() < next->schedule().due()) next = &seat->unit;
  }
  if (next == nullptr || next->schedule().due() > now) return;

  const auto read = next->read(wire, ReadExtent::poll, short_probe(*next, wire, now));
  const bool silent = !read && read.error().cause && read.error().cause->kind != WireError::Kind::exception;
  silent_turns_ = silent ? silent_turns_ + 1 : 0;
  if (read || anyone_online()) return;
  // On a connection that nobody else is using, a probe costs nobody anything.
  if (can_abandon(wire)) next->schedule().retry_by(Clock::now() + kLongestLoneProbeWait);
  // Every unit gets its chance on this connection before the connection is blamed.
  if (silent_turns_ >= std::max(kSilentTurnsToGiveUp, seats_.size())) wire.note_all_silent();
}

bool Rota::anyone_answers(Wire& wire) {
  return std::any_of(seats_.begin(), seats_.end(), [&](const auto& seat) {
    if (!seat->unit.is_online() && anyone_online()) return false;
    const auto read = seat->unit.read(wire, ReadExtent::poll);
    return read || !read.error().cause;
  });
}

bool Rota::anyone_online() const {
  return std::any_of(seats_.begin(), seats_.end(), [](const auto& seat) { return seat->unit.is_online(); });
}

/// Beside units that work, a mute one is mostly given a moment only. Now and then it gets its whole timeout, in case it
/// is merely slow; less often while commands are coming in.
std::optional<Millis> Rota::short_probe(const Unit& unit, const Wire& wire, TimePoint now) const {
  if (unit.is_online() || !can_abandon(wire) || !anyone_online()) return std::nullopt;
  const unsigned every = now - last_command_ < kCommandsAreRecent ? 16 : 4;
  if (unit.failures() % every == 0) return std::nullopt;
  return std::min(kShortProbe, unit.target().timeout);
}

}  // namespace io2mqtt
