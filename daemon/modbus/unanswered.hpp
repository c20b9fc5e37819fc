#pragma once

#include <algorithm>
#include <bitset>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "modbus/error.hpp"
#include "modbus/framing.hpp"
#include "util/time.hpp"

namespace io2mqtt::modbus {

/// Makes every decision about the late replies of one link. It is told what was sent and heard, and says when to send,
/// whose a reply is and whether to trust it. It has no clock or I/O.
///
/// It lists each request that has had no reply, whoever sent it and on whichever connection. Without a transaction id,
/// a reply shows only its unit, function and size. A unit answers in the order in which it was asked, so a reply is
/// matched to the oldest request that it fits. A request is *awaited* until the unit has answered a later one and no
/// reply is left to come. It is then *presumed lost*, but stays listed for a while, in case the unit does not keep the
/// order.
///
/// A *query* is one request together with its repeats. There is one at a time, from begin() to end().
class Unanswered {
 public:
  enum class Asker : uint8_t {
    gateway,        ///< Its replies are compared with the last replies to all reads, to detect late duplicates.
    bridge_client,  ///< Its replies are remembered for that comparison.
    other,
  };

  struct Purpose {
    Asker asker = Asker::other;
    bool clears = false;  ///< It reads a counter that clears on read: it is sent once, and a late reply still counts.
    bool urgent = false;  ///< It does not wait until a leftover reply can no longer come.
  };

  struct Match {
    size_t begin = 0;  ///< Where the frame lies in the bytes that were heard.
    size_t end = 0;
    bool fits_query = false;  ///< It may be the reply to the query. judge() says whether to trust it.
    bool is_recent = false;  ///< Its request is fresh enough for it to be a late reply, and not another master's frame.
    std::optional<uint8_t> foreign_unit;  ///< It has the query's transaction id, but this other unit's address.
  };

  enum class Step : uint8_t { accept, give_up, listen, ask_again };
  struct Verdict {
    Step step = Step::accept;
    Duration wait{};  ///< How long to listen for another reply, or to wait before asking again.
  };

  /// A reply to a read that clears, which came after its query had ended.
  struct LateReading {
    std::string request;
    std::string reply;
  };

  // The list, and when to send: unanswered.cpp.

  bool is_empty() const { return entries_.empty(); }
  /// Takes over the requests of a connection that was used elsewhere.
  void inherit(const Unanswered& other);
  void begin(const Request& request, Millis timeout, Purpose purpose);
  /// A read that clears cannot be repeated, so it is not sent while another request's reply could pass for its own.
  bool must_postpone(TimePoint now);
  /// The earliest time to send the query's request.
  TimePoint send_at() const;
  void note_sent(uint16_t transaction, TimePoint now);
  void end(const OrError<std::string_view>& reply, TimePoint now);
  /// When any request could go to the unit without waiting for a late reply.
  TimePoint ready_at(uint8_t unit) const;
  /// When the rest that follows a timeout is over for every unit.
  TimePoint all_rested_at() const;

  // Whose a frame is: unanswered_match.cpp.

  /// Finds the first frame in `heard` that fits a request, puts its body into `body`, and takes that request off the
  /// list. `silent` says that no more bytes are coming, and `listening` that the query is waiting for its reply.
  std::optional<Match> take_reply(std::string_view heard, bool silent, bool listening, TimePoint now,
                                  std::string& body);
  /// Every byte that had arrived by now has been given to take_reply().
  void note_silence(TimePoint now) { silent_at_ = now; }
  /// Whether these bytes are probably the start of a late reply.
  bool begins_late_reply(std::string_view bytes, TimePoint now) const;
  std::vector<LateReading>& late_readings() { return late_readings_; }

  // Whether to trust a reply: unanswered_verdict.cpp.

  /// Says what to do with `reply`, the latest that fitted the query. After Step::listen it is asked again, with
  /// `is_new` false if no further reply came. `pause` is the silence that ends a frame.
  Verdict judge(std::string_view reply, bool is_new, Duration pause, TimePoint now);
  /// True if the last query got its unit's first reply, and had no transaction id. A unit that was still busy with a
  /// request from before the gateway started may have answered that one and ignored the query.
  bool advises_second_read() const { return query_.got_first_reply && !query_.entry.purpose.clears; }

 private:
  struct Entry {
    Request request;
    Millis timeout{0};
    Purpose purpose;
    uint64_t query = 0;     ///< The number of its query, or 0 if it was inherited.
    bool outdated = false;  ///< Its reply will not do for an equal request, for example because of a write since.
    TimePoint sent;
    TimePoint rest_until = TimePoint::min();  ///< The unit may be about to answer, so it is not asked before this.
    TimePoint lost_at = TimePoint::max();     ///< From then on it is presumed lost.

    uint8_t unit() const { return static_cast<uint8_t>(request.body.at(0)); }
    bool is_awaited(TimePoint now) const { return now < lost_at; }
    /// Its reply is *left over* if the unit has answered since, so that silence until `lost_at` shows it to be lost.
    TimePoint leftover_until() const {
      return request.numbered || lost_at == TimePoint::max() ? TimePoint::min() : lost_at;
    }
    /// How long it stays listed once it is presumed lost.
    Duration doubt_time() const { return longest_hold(timeout); }
  };

  /// What else a reply that fits the query could be, from the least doubt to the most.
  enum class Doubt : uint8_t {
    none,
    lost_request,     ///< The reply to a request that is presumed lost.
    duplicate,        ///< A duplicate of an earlier reply.
    awaited_request,  ///< The reply to an earlier request that is still awaited.
  };

  /// Why the last verdict was to listen.
  enum class Listening : uint8_t { no, past_old_replies, past_duplicate, past_earlier_reply };

  struct Query {
    Entry entry;  ///< Is put on the list each time the request is sent.
    Doubt doubt = Doubt::none;
    Listening listening = Listening::no;
    bool got_first_reply = false;
    int old_replies_left = 0;  ///< How many more replies from before the gateway started may be skipped.
    int doubted_replies = 0;
    size_t duplicates = 0;
    std::string previous_reply;
  };

  /// A unit's last reply without a transaction id, and the request that it was matched to.
  struct LastReply {
    std::string body;
    std::string request;
    TimePoint time;
  };

  struct Accepted {
    std::string reply;
    bool is_outdated = false;  ///< Another read has covered some of its addresses since, so the same again is news.
  };

  void add(Entry entry);
  /// Takes up to `count` of the query's own entries off the end of the list.
  void withdraw(size_t count);

  bool fits(const Entry& entry, std::string_view frame, std::string_view body, Framing framing) const;
  bool is_unit(const Entry& entry, uint8_t replied) const;
  /// The reply that this one may be a duplicate of, or null.
  const LastReply* original_of(std::string_view body, TimePoint arrived) const;
  Doubt doubt_about(const Entry& asked, std::string_view frame, std::string_view body, TimePoint now) const;

  bool skips_old_reply(bool is_new);
  Verdict judge_read(std::string_view reply, Duration brief_wait);
  void remember(std::string_view reply);
  /// Null if there is none.
  const Accepted* own_last_reply() const;
  bool equals_anothers_last_reply(std::string_view reply) const;

  std::vector<Entry> entries_;  ///< Oldest first.
  Query query_;
  TimePoint silent_at_;
  std::bitset<256> units_asked_;
  std::bitset<256> units_answered_;
  std::map<uint8_t, LastReply> last_replies_;  ///< By the unit that each names.
  /// The last accepted reply to each read without a transaction id, by who asked and the request.
  std::map<std::pair<Asker, std::string>, Accepted> accepted_;
  std::vector<LateReading> late_readings_;
};

}  // namespace io2mqtt::modbus
