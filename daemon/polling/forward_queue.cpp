#include "polling/forward_queue.hpp"

#include <algorithm>
#include <utility>

namespace io2mqtt::polling {
namespace {

using End = ForwardedReply::End;

constexpr size_t kMaxWaiting = 256;
constexpr Seconds kSilenceIsRecent = 10s;

}  // namespace

std::optional<ForwardedReply> ForwardQueue::early_failure(const ForwardedRequest& request, TimePoint now) const {
  const ModulePoller* poller = find_(*request.module);
  if (stopped_ || poller == nullptr) return no_answer(request.body, End::offline, "the module is being reconfigured");
  if (!poller->is_online()) {
    const std::string error = request.module->snapshot().status->error;
    return no_answer(request.body, End::offline, error.empty() ? "the module is not online yet" : error);
  }
  if (now >= request.deadline) return no_answer(request.body, End::busy, "the request waited too long for its turn");
  return std::nullopt;
}

void ForwardQueue::push(ForwardedRequest request) {
  auto failed = early_failure(request, client_.now());
  if (!failed && waiting_.size() >= kMaxWaiting) {
    failed = no_answer(request.body, End::busy, "too many requests are waiting for the module's link");
  }
  if (failed) return request.done(std::move(*failed));
  waiting_.push_back(std::move(request));
}

void ForwardQueue::fail_early() {
  if (waiting_.empty()) return;
  const TimePoint now = client_.now();
  std::vector<std::pair<ForwardedRequest, ForwardedReply>> failed;
  for (auto request = waiting_.begin(); request != waiting_.end();) {
    auto reply = early_failure(*request, now);
    if (reply) failed.emplace_back(std::move(*request), std::move(*reply));
    request = reply ? waiting_.erase(request) : std::next(request);
  }
  for (auto& [request, reply] : failed) request.done(std::move(reply));
}

void ForwardQueue::refuse_turns() {
  for (const auto& work : std::exchange(turns_, {})) work(false);
}

void ForwardQueue::stop() {
  refuse_turns();
  stopped_ = true;
  fail_early();
}

TimePoint ForwardQueue::due(const ForwardedRequest& request) const {
  const ModulePoller* poller = find_(*request.module);
  if (poller == nullptr) return TimePoint::max();
  TimePoint at = std::max(TimePoint(), client_.exchanger().ready_at(poller->target().unit_id));
  for (const Silence& silence : silences_) {
    if (silence.module == request.module.get() && silence.client == request.client) {
      at = std::max(at, silence.rests_until);
    }
  }
  return at;
}

TimePoint ForwardQueue::due() const {
  TimePoint first = turns_.empty() ? TimePoint::max() : TimePoint();
  for (auto request = waiting_.begin(); request != waiting_.end() && first != TimePoint(); ++request) {
    first = std::min({first, due(*request), request->deadline});
  }
  return first;
}

bool ForwardQueue::run_next(TimePoint now) {
  if (!turns_.empty() && (!std::exchange(lent_last_, false) || waiting_.empty())) {
    const auto work = std::move(turns_.front());
    turns_.pop_front();
    work(true);
    const TimePoint end = client_.now();
    polled_ = false;
    polls_first_until_ = end + (end - now);
    lent_last_ = true;
    return true;
  }
  const auto next = std::ranges::find_if(waiting_, [&](const ForwardedRequest& one) { return due(one) <= now; });
  if (next == waiting_.end()) return false;
  const ForwardedRequest request = std::move(*next);
  waiting_.erase(next);
  note_end(request, run_forwarded(request, *find_(*request.module)) == End::silent, now);
  return true;
}

/// A client that keeps asking what the module ignores would hold the link for one timeout after another. From its
/// second silence in a row, it rests for as long as it held the link.
void ForwardQueue::note_end(const ForwardedRequest& request, bool silent, TimePoint began) {
  const TimePoint now = client_.now();
  polled_ = false;
  // Without transaction ids, the unit is not asked again until a late reply can no longer come. That time is lost too.
  const ModulePoller* poller = silent ? find_(*request.module) : nullptr;
  const TimePoint end = poller == nullptr ? now : std::max(now, client_.exchanger().ready_at(poller->target().unit_id));
  polls_first_until_ = end + (end - began);
  std::erase_if(silences_, [&](const Silence& one) { return now > one.rests_until + kSilenceIsRecent; });
  const bool again = std::erase_if(silences_, [&](const Silence& one) {
                       return one.module == request.module.get() && one.client == request.client;
                     }) > 0;
  if (silent) silences_.push_back({request.client, request.module.get(), again ? polls_first_until_ : now});
}

}  // namespace io2mqtt::polling
