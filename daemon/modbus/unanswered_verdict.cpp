#include <algorithm>
#include <utility>

#include "modbus/body.hpp"
#include "modbus/unanswered.hpp"

namespace io2mqtt::modbus {
namespace {

/// How many replies a unit may still owe to requests from before the gateway started.
constexpr int kMostOldReplies = 32;
/// More reads than a full serial line polls.
constexpr size_t kAcceptedRepliesKept = 4096;

bool reads_overlap(std::string_view one, std::string_view other) {
  return one.size() >= 6 && other.size() >= 6 && word_at(one, 2) < word_at(other, 2) + word_at(other, 4) &&
         word_at(other, 2) < word_at(one, 2) + word_at(one, 4);
}

}  // namespace

Unanswered::Verdict Unanswered::judge(std::string_view reply, bool is_new, Duration pause, TimePoint now) {
  const Entry& asked = query_.entry;
  if (asked.request.numbered) return {Step::accept};
  const Listening listened = std::exchange(query_.listening, Listening::no);
  if (listened == Listening::past_duplicate) return {Step::accept};
  // Two requests got one reply. If it is an exception, it may be the other's, and would deny a write that was done.
  if (listened == Listening::past_earlier_reply && !is_new) return {is_exception(reply) ? Step::give_up : Step::accept};

  // If the reply was not the query's own, the real one follows about as fast as this one came.
  const Duration brief_wait = std::min<Duration>(asked.timeout, 2 * (now - asked.sent) + pause);
  const auto listen_briefly = [&](Listening why) -> Verdict {
    query_.listening = why;
    add(asked);
    return {Step::listen, std::chrono::ceil<Millis>(brief_wait)};
  };
  if (skips_old_reply(is_new)) return listen_briefly(Listening::past_old_replies);
  // Two requests can have equal replies. That is no sign of a duplicate if this request had that reply last time too.
  if (const Accepted* own = own_last_reply(); query_.doubt == Doubt::duplicate && is_empty() && own != nullptr) {
    if (own->reply == reply && !own->is_outdated) query_.doubt = Doubt::none;
  }

  // Only a plain read that does not clear may be sent again. For any other request, all one can do is listen on.
  if (asked.purpose.clears) {
    return query_.doubt == Doubt::duplicate ? listen_briefly(Listening::past_duplicate) : Verdict{Step::accept};
  }
  if (is_plain_read(asked.request.body)) return judge_read(reply, brief_wait);
  if (query_.doubt != Doubt::awaited_request) return {Step::accept};
  query_.listening = Listening::past_earlier_reply;
  return {Step::listen, asked.timeout};
}

/// A unit's first replies may answer requests from before the gateway started, which are on no list. So its first read
/// listens on for as long as replies follow at once, and takes the last.
bool Unanswered::skips_old_reply(bool is_new) {
  if (only_reads(query_.entry.request.body) && !units_answered_.test(query_.entry.unit())) {
    units_answered_.set(query_.entry.unit());
    query_.got_first_reply = true;
    query_.old_replies_left = kMostOldReplies;
  }
  if (!is_new) {
    withdraw(1);
    query_.old_replies_left = 0;
  }
  if (query_.old_replies_left == 0) return false;
  --query_.old_replies_left;
  return true;
}

/// Each reply takes one awaited request off the list, so asking again leads to a reply that must be the query's own.
/// After any doubt, two replies in a row must agree. If the values keep changing, the third reply is accepted.
Unanswered::Verdict Unanswered::judge_read(std::string_view reply, Duration brief_wait) {
  const bool is_first = query_.doubted_replies == 0;
  if (is_first && query_.doubt == Doubt::none && equals_anothers_last_reply(reply)) query_.doubt = Doubt::duplicate;
  const bool agrees = std::exchange(query_.previous_reply, reply) == reply;
  if (query_.doubt == Doubt::awaited_request) {
    query_.doubted_replies = 1;
    return {Step::ask_again};
  }
  if (query_.doubt == Doubt::duplicate) {
    // A duplicate of an old reply may have been matched to this request. List it again, to await the real reply.
    add(query_.entry);
    ++query_.duplicates;
  } else if (is_first ? query_.doubt == Doubt::none : agrees || query_.doubted_replies >= 2) {
    withdraw(query_.duplicates);
    return {Step::accept};
  }
  // The real reply may be on its way. Let it arrive first, or it would be taken for the reply to the repeat.
  ++query_.doubted_replies;
  return {Step::ask_again, brief_wait};
}

void Unanswered::remember(std::string_view reply) {
  const Entry& asked = query_.entry;
  const Asker asker = asked.purpose.asker;
  if (asked.request.numbered || asker == Asker::other || !is_plain_read(asked.request.body)) return;
  // After an exception the gateway keeps the values that it has, and so keeps the reply that they came from.
  if (asker == Asker::gateway && is_exception(reply)) return;
  if (accepted_.size() >= kAcceptedRepliesKept) accepted_.clear();
  const std::string& request = asked.request.body;
  const std::string unit_and_function = request.substr(0, 2);
  for (auto other = accepted_.lower_bound({asker, unit_and_function});
       other != accepted_.end() && other->first.second.starts_with(unit_and_function); ++other) {
    if (other->first.first == asker && reads_overlap(other->first.second, request)) other->second.is_outdated = true;
  }
  accepted_[{asker, request}] = {std::string(reply)};
}

const Unanswered::Accepted* Unanswered::own_last_reply() const {
  const auto own = accepted_.find({query_.entry.purpose.asker, query_.entry.request.body});
  return own == accepted_.end() ? nullptr : &own->second;
}

/// A reply that has changed to exactly what another read last got may be a late duplicate of that read's reply.
bool Unanswered::equals_anothers_last_reply(std::string_view reply) const {
  const Purpose& purpose = query_.entry.purpose;
  if (purpose.asker != Asker::gateway || purpose.urgent || is_exception(reply)) return false;
  const Accepted* own = own_last_reply();
  return (own == nullptr || own->reply != reply) &&
         std::ranges::any_of(accepted_, [&](const auto& other) { return other.second.reply == reply; });
}

}  // namespace io2mqtt::modbus
