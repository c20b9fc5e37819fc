#pragma once

#include <memory>

#include "config/config.hpp"
#include "mqtt/connection.hpp"
#include "mqtt/mailbox.hpp"
#include "mqtt/publisher.hpp"
#include "mqtt/topics.hpp"

namespace io2mqtt::broker {

/// Sorts what arrives from the broker. It runs on Paho's thread, so that a command reaches its link with no further
/// hand-over.
class Inbound {
 public:
  Inbound(const MqttConfig& config, Publisher::Handlers handlers, std::shared_ptr<Mailbox> mailbox);

  void operator()(Delivery delivery) const;

 private:
  void command(Address address, Delivery delivery) const;

  Topics topics_;
  Duration oldest_;
  Publisher::Handlers handlers_;
  std::shared_ptr<Mailbox> mailbox_;
};

}  // namespace io2mqtt::broker
