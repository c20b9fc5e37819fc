#pragma once

#include <mutex>

#include "bridge/handler_guard.hpp"
#include "bridge/session.hpp"

namespace io2mqtt {

/// A client that sends and receives whole messages: UDP datagrams, or MQTT publications. The line's bytes come in
/// pieces, and are gathered into one message for each burst.
class MessagePeer final : public Peer {
 public:
  struct Handlers {
    /// On any thread, one call at a time.
    std::function<void(std::string_view)> deliver;
    /// On the Asio thread.
    std::function<void(const std::string&)> rejected;
  };

  MessagePeer(const BridgeSetting& setting, Handlers handlers);

  void receive(std::string_view message) { session_->receive(message); }

  void send(std::string_view bytes, bool complete) override;
  void reject(std::string reason) override;

 private:
  void deliver_when_due();

  LineTimes times_;
  Handlers handlers_;
  HandlerGuard guard_;
  Alarm due_;

  std::mutex mutex_;
  std::string burst_;
  TimePoint first_byte_;
  TimePoint last_byte_;
  bool watching_ = false;

  std::unique_ptr<Session> session_;
};

}  // namespace io2mqtt
