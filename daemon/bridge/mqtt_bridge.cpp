#include "bridge/bridge.hpp"
#include "bridge/message_peer.hpp"

namespace io2mqtt::bridge {
namespace {

/// The topics `bus/NAME/rx` and `bus/NAME/tx` as the one client.
class MqttBridge final : public Bridge {
 public:
  MqttBridge(const BridgeSetting& given, std::function<void(std::string)> publish)
      : Bridge(given, "bus/" + given.bus.name),
        peer_(*this, address() + "/tx", [publish = std::move(publish)](std::string_view bytes) {
          publish(std::string(bytes));
          return true;
        }) {}

  void transmit(const std::string& bytes) override { peer_.receive(bytes); }

 private:
  MessagePeer peer_;
};

}  // namespace

std::unique_ptr<Bridge> make_mqtt_bridge(const BridgeSetting& setting, std::function<void(std::string)> publish) {
  return std::make_unique<MqttBridge>(setting, std::move(publish));
}

}  // namespace io2mqtt::bridge
