#pragma once

#include <mutex>

#include "bridge/session.hpp"
#include "net/handler_guard.hpp"
#include "net/timer.hpp"

namespace io2mqtt::bridge {

/// A client that sends and receives whole messages: UDP datagrams, or MQTT publications. The line's bytes come in
/// pieces, and are gathered into one message for each burst.
class MessagePeer final : public Peer {
 public:
  struct Handlers {
    /// On any thread, one call at a time.
    std::function<void(std::string_view)> deliver;
    /// On the loop.
    std::function<void(const std::string&)> rejected;
  };

  MessagePeer(const BridgeSetting& setting, Handlers handlers);

  void receive(std::string_view message) { session_->receive(message); }

  void send(std::string_view bytes, bool complete) override;
  void reject(std::string reason) override;

 private:
  void deliver_when_due();

  serial::LineTimes times_;
  Handlers handlers_;
  net::HandlerGuard guard_;
  net::Timer due_;

  std::mutex mutex_;
  std::string burst_;
  TimePoint first_byte_;
  TimePoint last_byte_;
  bool watching_ = false;

  std::unique_ptr<BridgeSession> session_;
};

}  // namespace io2mqtt::bridge
