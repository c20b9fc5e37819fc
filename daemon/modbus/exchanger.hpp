#pragma once

#include <functional>
#include <string>
#include <vector>

#include "modbus/transport.hpp"
#include "modbus/unanswered.hpp"

namespace io2mqtt::modbus {

/// Sends one request at a time on a transport, and listens for its reply. Unanswered decides whose each reply is, and
/// whether to listen on or ask again.
class Exchanger {
 public:
  /// Transaction ids count up from `first_transaction`, and go on across connections.
  Exchanger(Transport& transport, uint16_t first_transaction)
      : transport_(transport), next_transaction_(first_transaction) {}

  struct Options {
    /// The request is not sent after this.
    TimePoint deadline = TimePoint::max();
    /// Nor if this says no, at the last moment.
    const std::function<bool()>* still_wanted = nullptr;
    /// Runs before a read is asked again, which may need another connection.
    const std::function<void()>* before_repeat = nullptr;
    /// It reads a counter that clears on read, so it is sent once, and no reply to it is thrown away.
    bool clears = false;
    /// It does not wait for a reply that may be left over from an earlier request, and is asked again instead.
    bool urgent = false;
    Unanswered::Asker asker = Unanswered::Asker::gateway;
  };

  /// Returns the body of the reply, which may be an exception and stays valid until the next ask(). It is empty for a
  /// broadcast. A plain read is asked again while its reply could be another request's. All else is sent once at most.
  OrError<std::string_view> ask(const Target& target, std::string_view request, const Options& options);

  /// Sleeps, and meanwhile takes the late replies that come.
  void wait_until(TimePoint time);
  /// The same, but only while the transport is open.
  void listen_until(TimePoint time);
  /// Takes bytes that came while no request was out, and has the transport pass them on or hold them back.
  void overhear(std::string_view bytes);
  /// Someone else has put this RTU request on the line. Its reply is to be given to note_reply_bytes().
  void note_foreign_request(std::string_view request, Millis timeout);
  void note_reply_bytes(std::string_view bytes);
  Unanswered& unanswered() { return unanswered_; }

  /// When a request to the unit would not have to wait for a late reply.
  TimePoint ready_at(uint8_t unit) const { return unanswered_.ready_at(unit); }
  /// The same for every unit.
  TimePoint all_ready_at() const { return std::max(quiet_until_, unanswered_.all_rested_at()); }
  /// When the last request began to leave.
  TimePoint sent_at() const { return sent_at_; }
  /// How many requests have had a reply.
  uint64_t replies() const { return replies_; }

  /// The replies to reads that clear on read, which came after their request was given up.
  std::vector<Unanswered::LateReading>& late_readings() { return unanswered_.late_readings(); }

 private:
  OrError<std::string_view> ask_until_accepted(const Target& target, const Options& options);
  OrError<void> exchange(const Target& target, const Options& options);
  OrError<void> await_turn(const Target& target, const Options& options);
  OrError<void> collect(Duration timeout, TimePoint sent);
  void pass_on_heard();
  std::optional<Unanswered::Match> take_reply(bool silent, bool listening, TimePoint now, std::string& body);
  std::string_view receive(TimePoint until);
  void add_heard(std::string_view bytes, TimePoint now);

  Transport& transport_;
  Unanswered unanswered_;
  Request request_;
  std::string heard_;
  std::string reply_;
  TimePoint sent_at_;
  TimePoint heard_at_;
  TimePoint quiet_until_;  ///< No request to any unit begins before this.
  uint64_t replies_ = 0;
  uint16_t next_transaction_;
  bool collecting_ = false;  ///< `heard_` holds what came since a request, and none of it has been passed on.
  /// The burst of bytes that is coming in began like a late reply, and is taken for one until then at the latest.
  TimePoint withhold_until_;
};

}  // namespace io2mqtt::modbus
