#pragma once

#include <array>
#include <deque>
#include <optional>
#include <vector>

#include "mqtt/client/paho_client.hpp"
#include "mqtt/publish/outgoing.hpp"
#include "util/time.hpp"

namespace io2mqtt::mqtt::client {

using publish::Outgoing;
using publish::Priority;

/// What was handed to Paho and is not known to have reached the broker. A broker reads in order, so an answer to any
/// request also confirms the messages of QoS 0 before it. Keeping this small keeps the backlog out of Paho and the
/// socket, where state could not be coalesced and a result could not overtake.
class SendWindow {
 public:
  /// `most_unacknowledged` is the broker's limit.
  explicit SendWindow(size_t most_unacknowledged);

  void add_message(RequestId id, Outgoing message, TimePoint now);
  /// A SUBSCRIBE or an UNSUBSCRIBE.
  void add_request(RequestId id, TimePoint now);
  /// Returns the message that the answer is for, if it is for one.
  std::optional<Outgoing> answer(const PahoClient::Answer& answer);

  bool empty() const { return entries_.empty(); }
  /// How many more small messages of QoS 1 the priority may add.
  size_t room(Priority priority) const;
  /// Whether the broker's limit allows one more of QoS 1.
  bool takes_acknowledged() const { return unacknowledged_ < most_unacknowledged_; }
  /// So much of QoS 0 has gone since the last request with an answer that it is time for another.
  bool needs_round_trip() const;
  bool ends_unanswerable() const { return unconfirmed_bytes_ > 0; }

  /// When the last request was made that gets an answer.
  TimePoint last_asked() const { return last_asked_; }
  /// When the oldest request was made that still lacks its answer.
  std::optional<TimePoint> oldest_asked() const;
  TimePoint last_answered() const { return last_answered_; }

  /// When the last message should have left Paho, if it may not have.
  std::optional<TimePoint> overdue_at(RequestId written) const;

  /// The message, if there is exactly one.
  const Outgoing* only_message() const;
  /// In bytes.
  size_t largest_arrived() const { return largest_arrived_; }

 private:
  struct Entry {
    RequestId id = 0;
    TimePoint sent;
    std::optional<Outgoing> message;

    bool gets_answer() const { return !message || message->message.qos > 0; }
  };

  void release(const Entry& entry);

  size_t most_unacknowledged_;
  std::deque<Entry> entries_;
  std::array<size_t, 2> used_bytes_{};
  size_t unacknowledged_ = 0;
  size_t unconfirmed_bytes_ = 0;  ///< Bytes of QoS 0 since the last request with an answer.
  size_t largest_arrived_ = 0;
  TimePoint last_asked_;
  TimePoint last_answered_;
  Duration round_trip_{};
};

}  // namespace io2mqtt::mqtt::client
