#pragma once

#include <functional>
#include <list>
#include <vector>

#include "polling/forwarded_request.hpp"

namespace io2mqtt::polling {

/// The other masters' requests that wait on one link, and their share of its time.
class ForwardQueue {
 public:
  /// `find` gives the module's poller, or null if the module is not on the link.
  ForwardQueue(modbus::Client& client, std::function<ModulePoller*(const Module&)> find)
      : client_(client), find_(std::move(find)) {}

  bool is_empty() const { return waiting_.empty() && turns_.empty(); }
  /// A request that cannot be sent is answered at once.
  void push(ForwardedRequest request);
  /// Work that needs the link but no module of it. It is called once, and told whether it has its turn.
  void push_turn(std::function<void(bool granted)> work) { turns_.push_back(std::move(work)); }
  void refuse_turns();
  /// Answers the requests that can no longer be sent.
  void fail_early();
  /// Answers all that wait, and all that are still to come.
  void stop();

  /// When a request could leave without a wait.
  TimePoint due() const;
  /// Whether a poll that is due has to let a request go first. After each request the polls get one turn at least, and
  /// as much time as that request took.
  bool goes_before_poll(TimePoint now) const { return polled_ && now >= polls_first_until_; }
  void note_poll() { polled_ = true; }
  /// Sends the oldest request that is due. False if there is none.
  bool run_next(TimePoint now);

 private:
  /// A client whose last request to a module got no reply.
  struct Silence {
    std::string client;
    const Module* module = nullptr;
    TimePoint rests_until;
  };

  std::optional<ForwardedReply> early_failure(const ForwardedRequest& request, TimePoint now) const;
  TimePoint due(const ForwardedRequest& request) const;
  void note_end(const ForwardedRequest& request, bool silent, TimePoint began);

  modbus::Client& client_;
  std::function<ModulePoller*(const Module&)> find_;
  std::list<ForwardedRequest> waiting_;
  std::list<std::function<void(bool)>> turns_;
  std::vector<Silence> silences_;
  TimePoint polls_first_until_;
  bool polled_ = true;
  bool lent_last_ = false;  ///< The last turn went to such work, so a waiting request is next.
  bool stopped_ = false;
};

}  // namespace io2mqtt::polling
