#pragma once

#include <poll.h>

#include <list>
#include <mutex>
#include <span>
#include <string>
#include <thread>

#include "util/backoff.hpp"
#include "util/fd.hpp"
#include "util/heartbeat.hpp"
#include "web/connection.hpp"

namespace io2mqtt::web {

inline constexpr size_t kMaxConnections = 128;

/// Listens, and serves every client on one thread, which sleeps while there is none.
class Server {
 public:
  Server(std::string bind, uint16_t port, Responder respond);

  /// Why it is not listening, with the fix, or empty.
  std::string trouble() const;
  bool stalled(TimePoint now) const { return heartbeat_.stalled(now); }

 private:
  void listen(TimePoint now);
  void run(const std::stop_token& stop);
  void give_turns(std::span<const pollfd> news);
  void accept_clients();
  void drop_one_client();
  void limit_unsent_bytes();

  const std::string bind_;
  const uint16_t port_;
  const Responder respond_;
  Fd stop_signal_;
  Fd listener_;
  TimePoint listen_at_;  ///< Until then the listener rests, after a failure.
  Backoff backoff_{250ms, 5s};
  std::list<Connection> connections_;
  mutable std::mutex mutex_;
  std::string trouble_;
  Heartbeat heartbeat_;
  std::jthread thread_;
};

}  // namespace io2mqtt::web
