#pragma once

#include "bridge/peer.hpp"

namespace io2mqtt::bridge {

/// A client that sends and receives whole messages: UDP datagrams, or MQTT publications. The line's bytes come in
/// pieces, and are gathered into one message for each burst or Modbus frame.
class MessagePeer final : public Peer {
 public:
  /// `deliver` returns false if the message is lost.
  MessagePeer(Bridge& its_bridge, std::string its_name, std::function<bool(std::string_view)> deliver)
      : Peer(its_bridge, std::move(its_name)), times_(bus.config.line), deliver_(std::move(deliver)), due_(context) {}

  void send(std::string_view bytes, const serial::Guess& guess) override;

 private:
  void deliver_next();

  serial::LineTimes times_;
  std::function<bool(std::string_view)> deliver_;
  net::Timer due_;
  std::string burst_;
  TimePoint first_byte_;
};

}  // namespace io2mqtt::bridge
