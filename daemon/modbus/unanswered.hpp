#pragma once

#include <bitset>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "modbus/framing.hpp"
#include "util/time.hpp"

namespace io2mqtt::modbus {

/// The requests of one link that have had no reply, whoever asked and on whichever connection. It tells which of them a
/// frame answers, and is the one place that knows about late replies.
///
/// Without a transaction id, a reply shows only its unit, function and size. A unit answers in the order in which it
/// was asked, so a reply is put down to the oldest request that it fits. If that is not the newest, the asker is told,
/// and asks again. A request stays *awaited* for however long, until the unit has answered a later one and no reply is
/// left to come. It is then *presumed lost*, and for a while longer still puts the replies that it fits in doubt, in
/// case the unit does not keep the order.
class Unanswered {
 public:
  struct Entry {
    Request request;
    Millis timeout{0};
    uint32_t call = 0;      ///< Repeats of one read share it. It is never 0.
    bool clears = false;    ///< It reads a counter that clears on read, so a late reply is still of use.
    bool outdated = false;  ///< Its reply will not do for an equal request, because of a write since, for example.
    TimePoint sent;
    TimePoint rest_until = TimePoint::min();  ///< The unit may be about to answer, so it is not asked before this.
    TimePoint lost_at = TimePoint::max();     ///< From then on it is presumed lost.
  };

  enum class Doubt : uint8_t {
    none,
    slight,  ///< It could be the reply to a request that is presumed lost.
    copy,    ///< It could be a second copy of the unit's last reply.
    strong,  ///< It could be the reply to an earlier request that is still awaited.
  };

  struct Match {
    size_t begin = 0;  ///< Where the frame lies in the bytes that were heard.
    size_t end = 0;
    bool fits_call = false;  ///< It may answer the call that take_reply() was given.
    Doubt doubt = Doubt::none;
    std::optional<uint8_t> foreign_unit;  ///< It has that call's transaction id, but this other unit's address.
    std::string late_reading;             ///< The body of the request that clears on read, if it is one's late reply.
  };

  bool is_empty() const { return entries_.empty(); }
  void add(Entry entry, TimePoint now);
  /// Takes over the requests of a connection that was used elsewhere.
  void inherit(const Unanswered& other);
  /// Takes up to so many of the call's requests off the list, which were listed again in a doubt that is over.
  void withdraw(uint32_t call, size_t count);
  /// The call has ended. `answered`: with a reply.
  void end_call(uint32_t call, bool answered, bool rests, TimePoint now);
  void note_write(uint8_t unit);
  /// All that had arrived by now has been heard.
  void note_silence(TimePoint now) { silent_at_ = now; }

  /// Finds the first frame in `heard` that fits a request, and strikes that request off. The frame's body is put into
  /// `body`. `call` is the one that is waiting for a reply, or 0.
  std::optional<Match> take_reply(std::string_view heard, bool silent, uint32_t call, TimePoint now, std::string& body);

  /// When the unit's rest after a timeout is over.
  TimePoint rest_until(uint8_t unit) const;
  /// When no reply is left to come from a unit that has answered since it failed to. With a request, only replies
  /// that look like its own count.
  TimePoint settled_at(uint8_t unit, std::string_view request = {}) const;
  /// When every unit's rest is over.
  TimePoint all_rested_at() const;
  /// A read that clears cannot be asked again, so it must not be sent while its reply could be mistaken.
  /// Returns when it may be.
  TimePoint postpone_until(const Request& request, TimePoint now);
  /// Whether bytes that begin so are likely to be a late reply.
  bool begins_late_reply(std::string_view bytes, TimePoint now) const;

 private:
  /// A unit's last reply without a transaction id, and what it was put down to.
  struct LastReply {
    std::string body;
    std::string request;
    TimePoint time;
  };

  bool fits(const Entry& entry, std::string_view frame, std::string_view body, Framing framing) const;
  bool is_unit(const Entry& entry, uint8_t replied) const;
  /// The reply that this one may be a copy of, or null.
  const LastReply* original_of(std::string_view body, TimePoint arrived) const;
  Doubt doubt_about(const Entry& asked, std::string_view frame, std::string_view body, TimePoint now) const;

  std::vector<Entry> entries_;  ///< Oldest first.
  TimePoint silent_at_;
  std::bitset<256> units_asked_;
  std::map<uint8_t, LastReply> last_replies_;  ///< By the unit that each names.
};

}  // namespace io2mqtt::modbus
