#include "mqtt/client/send_window.hpp"

#include <algorithm>

namespace io2mqtt::mqtt::client {
namespace {

constexpr size_t kLeastWindowBytes = 2 * 1024;
constexpr size_t kFirstWindowBytes = 4 * 1024;
constexpr size_t kMostWindowBytes = 32 * 1024;
/// The window grows while messages queue for less than the first of these, and shrinks above the second.
constexpr Duration kShortQueueDelay = 250ms;
constexpr Duration kLongQueueDelay = 1s;
/// Paho's work is by the message more than by the byte, so a small one counts as this much.
constexpr size_t kLeastWeight = 512;
constexpr size_t kMostUnacknowledged = 48;
constexpr Duration kLeastOverdue = 20ms;

size_t weight_of(const Outgoing& message) { return std::max(message.bytes(), kLeastWeight); }

}  // namespace

// At the broker's limit Paho holds back all else too, and an acknowledgement does not wake it. So stay one below.
SendWindow::SendWindow(size_t most_unacknowledged)
    : most_unacknowledged_(std::clamp<size_t>(most_unacknowledged, 2, kMostUnacknowledged + 1) - 1),
      bytes_per_priority_(kFirstWindowBytes) {}

void SendWindow::add_message(RequestId id, Outgoing message, TimePoint now) {
  used_bytes_[static_cast<size_t>(message.priority)] += weight_of(message);
  if (message.message.qos > 0) {
    ++unacknowledged_;
    add_request(id, now);
    entries_.back().message = std::move(message);
  } else {
    unconfirmed_bytes_ += weight_of(message);
    needs_confirmation_ = needs_confirmation_ || message.done;
    entries_.push_back({id, now, std::move(message)});
  }
}

void SendWindow::add_request(RequestId id, TimePoint now) {
  unconfirmed_bytes_ = 0;
  last_asked_ = now;
  needs_confirmation_ = false;
  entries_.push_back({id, now, std::nullopt, used_bytes_[0] + used_bytes_[1]});
}

void SendWindow::release(const Entry& entry) {
  if (!entry.message) return;
  used_bytes_[static_cast<size_t>(entry.message->priority)] -= weight_of(*entry.message);
  largest_arrived_ = std::max(largest_arrived_, entry.message->bytes());
  if (entry.message->bytes() > std::max(last_burst_, kSmallMessageBytes)) {
    last_burst_ = entry.message->bytes();
    last_burst_answered_ = last_answered_;
  }
  if (entry.gets_answer()) {
    --unacknowledged_;
  } else if (entry.message->done) {
    entry.message->done(true);
  }
}

void SendWindow::resize(const Entry& answered) {
  fastest_round_trip_ = std::min(fastest_round_trip_, round_trip_);
  const Duration delay = round_trip_ - fastest_round_trip_;
  if (delay < kShortQueueDelay) {
    bytes_per_priority_ = std::clamp(2 * answered.under_way, bytes_per_priority_, kMostWindowBytes);
  } else if (delay > kLongQueueDelay) {
    const auto in_half_a_second = static_cast<size_t>(static_cast<double>(answered.under_way) / to_seconds(2 * delay));
    bytes_per_priority_ = std::clamp(in_half_a_second, kLeastWindowBytes, bytes_per_priority_);
  }
}

std::optional<Outgoing> SendWindow::answer(const PahoClient::Answer& answer) {
  const auto found = std::ranges::find(entries_, answer.id, &Entry::id);
  if (found == entries_.end()) return std::nullopt;
  last_answered_ = answer.time;
  round_trip_ = answer.time - found->sent;
  confirmed_until_ = std::max(confirmed_until_, found->sent);
  if (found->sent >= last_burst_answered_) last_burst_ = 0;
  resize(*found);
  release(*found);
  std::optional<Outgoing> message = std::move(found->message);
  const auto kept_end = std::remove_if(entries_.begin(), found, [this](const Entry& earlier) {
    if (!earlier.gets_answer()) release(earlier);
    return !earlier.gets_answer();
  });
  entries_.erase(kept_end, found + 1);
  return message;
}

size_t SendWindow::room(Priority priority) const {
  const size_t used = used_bytes_[static_cast<size_t>(priority)];
  const size_t most =
      priority == Priority::live ? most_unacknowledged_ : most_unacknowledged_ - most_unacknowledged_ / 6;
  if (used >= bytes_per_priority_ || unacknowledged_ >= most) return 0;
  return std::min((bytes_per_priority_ - used + kLeastWeight - 1) / kLeastWeight, most - unacknowledged_);
}

bool SendWindow::needs_round_trip() const {
  return unconfirmed_bytes_ >= bytes_per_priority_ / 2 || (last_burst_ > 0 && last_asked_ < last_burst_answered_);
}

std::optional<TimePoint> SendWindow::oldest_asked() const {
  const auto oldest = std::ranges::find_if(entries_, &Entry::gets_answer);
  return oldest == entries_.end() ? std::nullopt : std::optional(oldest->sent);
}

size_t SendWindow::largest_before_next_answer() const {
  size_t largest = last_burst_;
  for (const Entry& entry : entries_) {
    if (entry.message) largest = std::max(largest, entry.message->bytes());
    if (entry.gets_answer()) break;
  }
  return largest;
}

bool SendWindow::holds(const std::string& topic) const {
  return std::ranges::any_of(
      entries_, [&](const Entry& entry) { return entry.message && entry.message->message.topic == topic; });
}

std::optional<TimePoint> SendWindow::overdue_at(RequestId written) const {
  if (entries_.empty() || !entries_.back().message || entries_.back().id == written) return std::nullopt;
  const Entry& last = entries_.back();
  return last.sent + kLeastOverdue + (last.gets_answer() ? 2 * round_trip_ : Duration{});
}

const Outgoing* SendWindow::only_message() const {
  const auto is_message = [](const Entry& entry) { return entry.message.has_value(); };
  if (std::ranges::count_if(entries_, is_message) != 1) return nullptr;
  return &*std::ranges::find_if(entries_, is_message)->message;
}

}  // namespace io2mqtt::mqtt::client
