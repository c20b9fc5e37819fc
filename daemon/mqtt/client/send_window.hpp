#pragma once

#include <array>
#include <deque>
#include <optional>
#include <string>

#include "mqtt/client/paho_client.hpp"
#include "mqtt/publish/outgoing.hpp"
#include "util/time.hpp"

namespace io2mqtt::mqtt::client {

using publish::Outgoing;
using publish::Priority;

/// Any line is taken to carry a message of up to this size at once.
inline constexpr size_t kSmallMessageBytes = 2048;

/// What was handed to Paho and is not known to have reached the broker. A broker reads in order, so an answer to any
/// request also confirms the messages of QoS 0 before it. Keeping this small keeps the backlog out of Paho and the
/// socket, where state could not be coalesced and a result could not overtake. Its size follows the speed of the
/// line, so that what is under way takes well under a second.
class SendWindow {
 public:
  /// `most_unacknowledged` is the broker's limit.
  explicit SendWindow(size_t most_unacknowledged);

  void add_message(RequestId id, Outgoing message, TimePoint now);
  /// A SUBSCRIBE or an UNSUBSCRIBE.
  void add_request(RequestId id, TimePoint now);
  /// Returns the message that the answer is for, if it is for one. Those of QoS 0 that it confirms get their
  /// `done` called.
  std::optional<Outgoing> answer(const PahoClient::Answer& answer);

  bool empty() const { return entries_.empty(); }
  /// How many more small messages of QoS 1 the priority may add.
  size_t room(Priority priority) const;
  /// Whether the broker's limit allows one more of QoS 1.
  bool takes_acknowledged() const { return unacknowledged_ < most_unacknowledged_; }
  /// So much of QoS 0 has gone since the last request with an answer that it is time for another. Or a large
  /// message has arrived, and one will show that the line is free again.
  bool needs_round_trip() const;
  bool ends_unanswerable() const { return unconfirmed_bytes_ > 0; }
  /// A message of QoS 0 with a `done` has gone since the last request with an answer.
  bool needs_confirmation() const { return needs_confirmation_; }

  /// When the last request was made that gets an answer.
  TimePoint last_asked() const { return last_asked_; }
  /// When the oldest request was made that still lacks its answer.
  std::optional<TimePoint> oldest_asked() const;
  TimePoint last_answered() const { return last_answered_; }
  /// When the latest request was made that has its answer.
  TimePoint confirmed_until() const { return confirmed_until_; }
  /// In bytes, of the messages that may delay the answer to the oldest request: those ahead of it, and one that has
  /// just been answered, because a traffic shaper may let a burst pass and then hold back what follows.
  size_t largest_before_next_answer() const;
  bool holds(const std::string& topic) const;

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
    size_t under_way = 0;  ///< The weight of all messages in the window when it was sent.

    bool gets_answer() const { return !message || message->message.qos > 0; }
  };

  void release(const Entry& entry);
  void resize(const Entry& answered);

  size_t most_unacknowledged_;
  size_t bytes_per_priority_;
  std::deque<Entry> entries_;
  std::array<size_t, 2> used_bytes_{};
  size_t unacknowledged_ = 0;
  size_t unconfirmed_bytes_ = 0;  ///< Bytes of QoS 0 since the last request with an answer.
  size_t largest_arrived_ = 0;
  size_t last_burst_ = 0;  ///< The size of a large message, until a request made after its answer is answered too.
  TimePoint last_burst_answered_;
  TimePoint last_asked_;
  TimePoint last_answered_;
  TimePoint confirmed_until_;
  Duration round_trip_{};
  Duration fastest_round_trip_ = Duration::max();
  bool needs_confirmation_ = false;
};

}  // namespace io2mqtt::mqtt::client
