#pragma once

#include <string>

#include "serial/bridge_queue.hpp"

namespace io2mqtt::serial {

/// One turn of a transparent client: when its bytes may go, and how long it then keeps the line for their reply.
/// It goes by each job's guess, and has no clock or I/O.
class LineLease {
 public:
  /// `times` are the port's, which change with its settings.
  LineLease(ClientId holder, const PortConfig& config, const LineTimes& times, TimePoint now)
      : holder_(holder), config_(config), times_(times), sent_until_(now) {}

  /// `until` is when the last of the bytes leaves the wire.
  void sent(const Guess& guess, TimePoint queued, TimePoint now, TimePoint until);
  void heard(std::string_view bytes, TimePoint now);
  /// Someone else wants the line.
  void contend(TimePoint now) { yield_at_ = std::min(yield_at_, now + share()); }

  ClientId holder() const { return holder_; }
  bool has_sent() const { return sent_at_ != TimePoint(); }
  bool has_heard() const { return !heard_.empty(); }
  /// Whether the last bytes were a request, so that what comes is its reply and nobody else's business.
  bool has_asked() const { return last_.role == Guess::Role::request; }
  bool is_answered() const { return is_answered_; }

  /// When the job may go: TimePoint::max() for not in this turn. At `rested_at` no late reply is expected any more,
  /// and at `free_at` the line has been silent for its gap.
  TimePoint next_send(const ClientJob& job, TimePoint rested_at, TimePoint free_at, TimePoint now) const;
  /// When the turn is over, if nothing more is sent.
  TimePoint end() const;

 private:
  Duration share() const { return 1s + times_.frame; }
  bool is_contended() const { return yield_at_ != TimePoint::max(); }
  TimePoint after_unanswered_request(const ClientJob& job) const;

  ClientId holder_;
  const PortConfig& config_;
  const LineTimes& times_;
  Guess last_;         ///< Of the last bytes sent.
  std::string heard_;  ///< The start of what came since.
  bool is_answered_ = false;
  TimePoint queued_at_;
  TimePoint sent_at_;
  TimePoint sent_until_;
  TimePoint heard_at_;
  TimePoint yield_at_ = TimePoint::max();
};

}  // namespace io2mqtt::serial
