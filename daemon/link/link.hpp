#pragma once

#include <condition_variable>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <vector>

#include "link/execute.hpp"
#include "link/rota.hpp"
#include "util/heartbeat.hpp"

namespace io2mqtt {

/// One connection, its modules and its queue of commands. One thread at a time holds it, and only that thread touches
/// the wire and the units. A link that we dial has one holder for life; on one that dials in, each caller's thread
/// holds it for as long as its connection lasts.
class Link {
 public:
  enum class Holder : uint8_t { own_thread, caller };

  Link(Holder holder, const LinkHandlers& handlers, unsigned slot);

  // From any thread.
  void add(const ModulePtr& module, std::shared_ptr<Layouts> layouts);
  void remove(const Module& module);
  /// Waits until the modules that were removed are no longer in use, and after stop(), until the wire is closed.
  void settle(TimePoint deadline);
  bool is_empty() const;
  /// For a link that has no holder.
  void go_offline(const std::string& reason);
  void submit(Job job);
  void refresh(const ModulePtr& module);
  /// Ends the present caller's connection, if `unwanted` says so of it.
  void hang_up_if(const std::function<bool(const Call&)>& unwanted);
  /// Fails the commands that wait, and makes run() or answer() return.
  void stop();
  bool stalled(TimePoint now) const { return heartbeat_.stalled(now); }

  /// Serves a wire that can be opened again, until stop().
  void run(const std::shared_ptr<Wire>& wire);
  Millis longest_timeout() const { return rota_.longest_timeout(); }

  /// Makes the calling thread the holder, unless the present one's connection still answers: then the error is its
  /// call. A link that is stopping gives an empty one.
  Expected<void, Call> claim(const Call& call);
  /// After claim(): serves the caller's connection until it ends.
  void answer(const std::shared_ptr<Wire>& wire);

 private:
  void serve(const std::shared_ptr<Wire>& wire);
  void sleep_until(Wire& wire, TimePoint time);
  bool take_orders(Wire& wire);
  void apply_changes();
  void reopen(Wire& wire, TimePoint now);
  bool run_command(Wire& wire);
  void fail_hopeless_jobs(TimePoint now);
  void notify_holder(std::unique_lock<std::mutex>& lock);

  const Holder holder_;
  Heartbeat heartbeat_;

  // The holder's, or while there is none, whoever has the mutex.
  Rota rota_;
  Backoff reopen_waits_{250ms, 5s};
  TimePoint reopen_at_;
  bool was_open_ = false;

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  std::shared_ptr<Wire> wire_;  ///< To wake the holder.
  std::vector<Member> members_;
  std::list<Job> jobs_;
  std::vector<ModulePtr> to_refresh_;
  Call call_;
  uint64_t proofs_ = 0;  ///< How often the holder has shown a rival that its connection lives.
  unsigned rivals_ = 0;
  bool challenged_ = false;
  bool members_changed_ = false;
  bool held_ = false;
  bool hang_up_ = false;
  bool stopping_ = false;
};

}  // namespace io2mqtt
