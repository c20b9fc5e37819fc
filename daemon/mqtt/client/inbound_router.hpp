#pragma once

#include <memory>

#include "config/config.hpp"
#include "mqtt/client/mailbox.hpp"
#include "mqtt/client/paho_client.hpp"
#include "mqtt/client/publisher.hpp"
#include "mqtt/publish/topics.hpp"

namespace io2mqtt::mqtt::client {

/// Sorts what arrives from the broker. It runs on Paho's thread, so that a command reaches its link with no further
/// hand-over.
class InboundRouter {
 public:
  InboundRouter(const MqttConfig& config, Publisher::Handlers handlers, std::shared_ptr<Mailbox> mailbox);

  void operator()(Delivery delivery) const;

 private:
  void command(publish::Address address, Delivery delivery) const;

  publish::Topics topics_;
  Duration oldest_;
  Publisher::Handlers handlers_;
  std::shared_ptr<Mailbox> mailbox_;
};

}  // namespace io2mqtt::mqtt::client
