#pragma once

#include <bitset>
#include <functional>
#include <string>
#include <vector>

#include "modbus/transport.hpp"
#include "modbus/unanswered.hpp"

namespace io2mqtt::modbus {

/// Sends one request at a time on a transport, and finds the reply that is its own.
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
    /// Called before a read is asked again, which may need another connection.
    const std::function<void()>* before_repeat = nullptr;
    /// It reads a counter that clears on read, so it is sent once, and no reply to it is thrown away.
    bool clears = false;
    /// It does not wait for a reply that may be left over from an earlier request, and is asked again instead.
    bool urgent = false;
    /// Whether a reply equals the last one to the same request. It then needs no proof that it is no copy of another.
    const std::function<bool(std::string_view)>* is_last_reply = nullptr;
    /// Whether it differs from that, and equals the last reply to another request, of which it may be a late copy.
    const std::function<bool(std::string_view)>* is_anothers_reply = nullptr;
  };

  /// Returns the body of the reply, which may be an exception and stays valid until the next call. It is empty for a
  /// broadcast. A plain read is asked again while its reply could be another request's. All else is sent once at most.
  OrError<std::string_view> ask(const Target& target, std::string_view request, const Options& options);

  /// Sleeps, and meanwhile takes the late replies that come.
  void wait_until(TimePoint time);
  /// The same, but only while the transport is open.
  void listen_until(TimePoint time);
  /// Takes bytes that came while no request was out.
  void overhear(std::string_view bytes);
  /// Someone else has put this request on the line. Its reply is to be given to note_reply_bytes().
  void note_foreign_request(const Target& target, std::string_view request);
  void note_reply_bytes(std::string_view bytes);
  Unanswered& unanswered() { return unanswered_; }

  /// When a request to the unit would not have to wait for a late reply.
  TimePoint ready_at(uint8_t unit) const;
  /// The same for every unit.
  TimePoint all_ready_at() const { return std::max(quiet_until_, unanswered_.all_rested_at()); }
  /// When the last request began to leave.
  TimePoint sent_at() const { return sent_at_; }
  /// False until a unit without transaction ids has had its first reply, which may be a late one to a request from
  /// before the gateway started. That request is on no list, so the last of the replies that follow at once is used.
  bool has_answered(const Target& target) const { return target.is_numbered() || units_answered_.test(target.unit_id); }
  /// How many requests have had a reply.
  uint64_t replies() const { return replies_; }

  struct LateReading {
    std::string request;
    std::string reply;
  };
  /// The replies to reads that clear on read, which came after their request was given up.
  std::vector<LateReading>& late_readings() { return late_readings_; }

 private:
  using Doubt = Unanswered::Doubt;

  OrError<void> ask_until_sure(const Target& target, const Options& options);
  OrError<void> ask_once(const Target& target, const Options& options);
  OrError<Doubt> exchange(const Target& target, const Options& options);
  OrError<void> await_turn(const Target& target, const Options& options);
  OrError<Doubt> collect(const Target& target, TimePoint sent);
  void list_request(const Target& target, const Options& options);
  bool take_following_reply(const Target& target, const Options& options);
  Duration second_reply_wait(const Target& target) const;
  void pass_on_heard();
  std::optional<Unanswered::Match> take_reply(bool silent, uint32_t call, TimePoint now, std::string& body);
  std::string_view receive(TimePoint until);
  void add_heard(std::string_view bytes, TimePoint now);
  uint32_t begin_call();

  Transport& transport_;
  Unanswered unanswered_;
  Request request_;  ///< Of the call in hand.
  std::string heard_;
  std::string reply_;
  std::vector<LateReading> late_readings_;
  std::bitset<256> units_answered_;
  TimePoint sent_at_;
  TimePoint heard_at_;
  TimePoint quiet_until_;  ///< No request to any unit begins before this.
  uint64_t replies_ = 0;
  uint32_t call_ = 0;
  uint16_t next_transaction_;
  bool collecting_ = false;   ///< `heard_` holds what came since a request, and none of it has been passed on.
  bool withholding_ = false;  ///< The burst of bytes that is coming in began like a late reply.
};

}  // namespace io2mqtt::modbus
