#include "mqtt/client/send_window.hpp"

#include <algorithm>

namespace io2mqtt::mqtt::client {
namespace {

constexpr size_t kBytesPerPriority = 32 * 1024;
/// Paho's work is by the message more than by the byte, so a small one counts as this much.
constexpr size_t kLeastWeight = 512;
constexpr size_t kMostUnacknowledged = 48;
constexpr Duration kLeastOverdue = 20ms;

size_t weight_of(const Outgoing& message) { return std::max(message.bytes(), kLeastWeight); }

}  // namespace

// At the broker's limit Paho holds back all else too, and an acknowledgement does not wake it. So stay one below.
SendWindow::SendWindow(size_t most_unacknowledged)
    : most_unacknowledged_(std::clamp<size_t>(most_unacknowledged, 2, kMostUnacknowledged + 1) - 1) {}

void SendWindow::add_message(RequestId id, Outgoing message, TimePoint now) {
  used_bytes_[static_cast<size_t>(message.priority)] += weight_of(message);
  if (message.message.qos > 0) {
    ++unacknowledged_;
    add_request(id, now);
    entries_.back().message = std::move(message);
  } else {
    unconfirmed_bytes_ += weight_of(message);
    entries_.push_back({id, now, std::move(message)});
  }
}

void SendWindow::add_request(RequestId id, TimePoint now) {
  unconfirmed_bytes_ = 0;
  last_asked_ = now;
  entries_.push_back({id, now});
}

void SendWindow::release(const Entry& entry) {
  if (!entry.message) return;
  used_bytes_[static_cast<size_t>(entry.message->priority)] -= weight_of(*entry.message);
  largest_arrived_ = std::max(largest_arrived_, entry.message->bytes());
  if (entry.gets_answer()) --unacknowledged_;
}

std::optional<Outgoing> SendWindow::answer(const PahoClient::Answer& answer) {
  const auto found = std::ranges::find(entries_, answer.id, &Entry::id);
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

size_t SendWindow::room(Priority priority) const {
  const size_t used = used_bytes_[static_cast<size_t>(priority)];
  const size_t most =
      priority == Priority::live ? most_unacknowledged_ : most_unacknowledged_ - most_unacknowledged_ / 6;
  if (used >= kBytesPerPriority || unacknowledged_ >= most) return 0;
  return std::min((kBytesPerPriority - used + kLeastWeight - 1) / kLeastWeight, most - unacknowledged_);
}

bool SendWindow::needs_round_trip() const { return unconfirmed_bytes_ >= kBytesPerPriority / 2; }

std::optional<TimePoint> SendWindow::oldest_asked() const {
  const auto oldest = std::ranges::find_if(entries_, &Entry::gets_answer);
  return oldest == entries_.end() ? std::nullopt : std::optional(oldest->sent);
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
