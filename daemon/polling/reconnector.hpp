#pragma once

#include <functional>
#include <optional>
#include <string>

#include "modbus/client.hpp"
#include "util/backoff.hpp"

namespace io2mqtt::polling {

enum class LinkKind : uint8_t { dialled, dial_in, serial };

/// Opens a link's transport when it is needed: at once if the last connection worked, and otherwise at growing
/// intervals. It also learns that a device ends every connection after so many replies.
class Reconnector {
 public:
  Reconnector(modbus::Client& client, LinkKind kind, uint32_t seed)
      : client_(client), kind_(kind), waits_(250ms, 5s, seed) {}

  Reconnector(const Reconnector&) = delete;
  Reconnector& operator=(const Reconnector&) = delete;

  LinkKind kind() const { return kind_; }
  /// `delay` is how long nothing is sent on a new connection.
  void configure(Millis timeout, Millis delay);

  /// Or says why it is not. If it `waits`, it returns once a request may be sent.
  Expected<void> ensure_open(bool waits = true);
  /// Lets the device end a connection that it is known to end now, so that no request is lost with it. Before a read
  /// the connection is kept if it stays open, which shows that the device has changed its ways.
  void end_if_used_up(bool writes);
  /// For Exchanger::Options.
  const std::function<void()>* before_repeat() const { return &before_repeat_; }
  /// The transport has been given a connection that the other side made.
  void note_opened();

  /// When ensure_open() would not have to wait or refuse.
  TimePoint ready_at();
  /// While it is closed: an OFF is due at that time, and from then on the intervals are short.
  void hurry(TimePoint off_due);
  /// A caller that hangs up may do so after every few replies, so its next call is awaited until then.
  TimePoint next_call_by();
  /// Whether ensure_open() may give a new connection in the place of one that has ended.
  bool can_reopen() { return kind_ == LinkKind::dialled || client_.now() < next_call_by(); }
  /// Counts the connections on which another device may answer than before. The first is 1.
  uint32_t session() const { return session_; }
  /// Whether the connection in use, or the one that has just ended, has had a reply.
  bool has_worked() const { return replies() > 0; }
  /// Whether the device is known to end every connection after so many replies.
  bool hangs_up() const { return replies_allowed_ > 0; }
  /// Whether each request needs a connection of its own. Those connections all count as one session.
  bool is_one_shot() const { return replies_allowed_ == 1; }
  /// Why the transport could not be opened, once for each try.
  std::optional<std::string> take_failure() { return std::exchange(failure_, std::nullopt); }

 private:
  uint64_t replies() const { return client_.exchanger().replies() - replies_before_; }
  void notice_closing();

  modbus::Client& client_;
  LinkKind kind_;
  bool was_open_ = false;
  bool continues_ = false;  ///< The next connection belongs to the same session.
  uint32_t session_ = 0;
  Millis timeout_{0};
  Millis delay_{0};
  Backoff waits_;
  TimePoint ready_at_;
  TimePoint opened_at_;
  TimePoint closed_at_;  ///< Or when it last could not be opened.
  TimePoint next_call_by_ = TimePoint::min();
  uint64_t replies_before_ = 0;
  uint64_t last_closed_after_ = 0;  ///< How many replies the last connection had that the device ended.
  uint64_t replies_allowed_ = 0;    ///< 0 unless the device has ended two in a row after the same number.
  std::optional<std::string> failure_;
  std::function<void()> before_repeat_ = [this] {
    end_if_used_up(false);
    if (is_one_shot()) ensure_open();
  };
};

}  // namespace io2mqtt::polling
