#pragma once

#include <cstdint>
#include <list>
#include <memory>
#include <mutex>
#include <stop_token>
#include <string>
#include <thread>

#include "util/backoff.hpp"
#include "util/fd.hpp"
#include "util/heartbeat.hpp"
#include "web/connection.hpp"
#include "web/response_queue.hpp"

struct MHD_Daemon;

namespace io2mqtt::web {

inline constexpr size_t kMaxConnections = 128;

/// Listens, and runs libmicrohttpd for every client on one thread, which sleeps while there is nothing to do.
/// It accepts the clients itself, since at its limit libmicrohttpd would keep the old ones and leave a new one out.
class Server {
 public:
  Server(std::string bind, uint16_t port, Responder responder);

  /// Why it is not listening, with the fix, or empty.
  std::string problem() const;
  bool stalled(TimePoint now) const { return heartbeat_.stalled(now); }

 private:
  MHD_Daemon* start_library();
  void listen(TimePoint now);
  void run(const std::stop_token& stop);
  bool wait_for_work(bool busy);
  bool answer_requests();
  bool deliver_responses();
  bool enforce_deadlines();
  void accept_clients();
  void make_room();
  void limit_unsent_bytes();

  const std::string bind_;
  const uint16_t port_;
  const Responder responder_;
  const std::shared_ptr<ResponseQueue> responses_ = std::make_shared<ResponseQueue>();
  Fd listener_;
  TimePoint listen_at_;  ///< After a failure the listener is left alone until then.
  Backoff backoff_{250ms, 5s};
  std::list<Connection> connections_;  ///< In the order in which their requests are answered.
  uint64_t requests_ = 0;
  std::unique_ptr<MHD_Daemon, void (*)(MHD_Daemon*)> library_;
  mutable std::mutex mutex_;
  std::string problem_;
  Heartbeat heartbeat_;
  std::jthread thread_;
};

}  // namespace io2mqtt::web
