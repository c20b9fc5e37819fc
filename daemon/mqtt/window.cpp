#include "mqtt/window.hpp"

#include <algorithm>

namespace io2mqtt::broker {
namespace {

constexpr size_t kLaneBytes = 32 * 1024;
/// Paho's work is by the message more than by the byte, so a small one counts as this much.
constexpr size_t kLeastWeight = 512;
constexpr size_t kMostUnacknowledged = 48;
constexpr Duration kLeastPatience = 20ms;

size_t weight_of(const Outgoing& message) { return std::max(message.bytes(), kLeastWeight); }

}  // namespace

// At the broker's limit Paho holds back all else too, and an acknowledgement does not wake it. So stay one below.
Window::Window(size_t most_unacknowledged)
    : most_unacknowledged_(std::clamp<size_t>(most_unacknowledged, 2, kMostUnacknowledged + 1) - 1) {}

void Window::add_message(Ticket ticket, Outgoing message, TimePoint now) {
  lane_bytes_[static_cast<size_t>(message.lane)] += weight_of(message);
  if (message.message.qos > 0) {
    ++unacknowledged_;
    add_request(ticket, now);
    entries_.back().message = std::move(message);
  } else {
    unvouched_ += weight_of(message);
    entries_.push_back({ticket, now, std::move(message)});
  }
}

void Window::add_request(Ticket ticket, TimePoint now) {
  unvouched_ = 0;
  last_asked_ = now;
  entries_.push_back({ticket, now});
}

void Window::release(const Entry& entry) {
  if (!entry.message) return;
  lane_bytes_[static_cast<size_t>(entry.message->lane)] -= weight_of(*entry.message);
  largest_arrived_ = std::max(largest_arrived_, entry.message->bytes());
  if (entry.gets_answer()) --unacknowledged_;
}

std::optional<Outgoing> Window::answer(const Connection::Answer& answer) {
  const auto found = std::ranges::find(entries_, answer.ticket, &Entry::ticket);
  if (found == entries_.end()) return std::nullopt;
  last_answered_ = answer.time;
  round_trip_ = answer.time - found->sent;
  release(*found);
  std::optional<Outgoing> message = std::move(found->message);
  const auto kept_end = std::remove_if(entries_.begin(), found, [this](const Entry& earlier) {
    if (!earlier.gets_answer()) release(earlier);
    return !earlier.gets_answer();
  });
  entries_.erase(kept_end, found + 1);
  return message;
}

size_t Window::room(Lane lane) const {
  const size_t used = lane_bytes_[static_cast<size_t>(lane)];
  const size_t most = lane == Lane::live ? most_unacknowledged_ : most_unacknowledged_ - most_unacknowledged_ / 6;
  if (used >= kLaneBytes || unacknowledged_ >= most) return 0;
  return std::min((kLaneBytes - used + kLeastWeight - 1) / kLeastWeight, most - unacknowledged_);
}

bool Window::needs_round_trip() const { return unvouched_ >= kLaneBytes / 2; }

std::optional<TimePoint> Window::oldest_asked() const {
  const auto oldest = std::ranges::find_if(entries_, &Entry::gets_answer);
  return oldest == entries_.end() ? std::nullopt : std::optional(oldest->sent);
}

std::optional<TimePoint> Window::overdue_at(Ticket written) const {
  if (entries_.empty() || !entries_.back().message || entries_.back().ticket == written) return std::nullopt;
  const Entry& last = entries_.back();
  return last.sent + kLeastPatience + (last.gets_answer() ? 2 * round_trip_ : Duration{});
}

const Outgoing* Window::only_message() const {
  const auto is_message = [](const Entry& entry) { return entry.message.has_value(); };
  if (std::ranges::count_if(entries_, is_message) != 1) return nullptr;
  return &*std::ranges::find_if(entries_, is_message)->message;
}

}  // namespace io2mqtt::broker
