#pragma once

#include <cstdint>
#include <optional>

#include "mqtt/client/paho_socket.hpp"
#include "mqtt/client/send_window.hpp"
#include "util/time.hpp"

namespace io2mqtt::mqtt::client {

/// Tells a broker that is gone from one at the end of a slow line.
class Liveness {
 public:
  explicit Liveness(Duration timeout) : timeout_(timeout) {}

  /// The gateway itself stood still until now, so the broker gets the whole timeout again.
  void note_pause(TimePoint now) { progress_ = now; }

  /// When note_sent() should next be called. That is only while an answer is late.
  TimePoint sample_due(const SendWindow& window) const;
  void note_sent(const SendWindow& window, const SentBytes& sent, TimePoint now);

  /// When the connection counts as dead, unless an answer comes or it makes progress.
  TimePoint deadline(const SendWindow& window) const;
  /// The broker has answered requests that were made long after one that it has not answered.
  bool has_skipped_a_request(const SendWindow& window) const;

 private:
  Duration timeout_;
  TimePoint progress_;
  TimePoint sampled_;
  std::optional<TimePoint> late_request_;  ///< When the request was made that the samples are for.
  uint64_t acknowledged_ = 0;
  uint64_t written_ = 0;  ///< At the first sample for that request.
};

}  // namespace io2mqtt::mqtt::client
