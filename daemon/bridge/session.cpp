#include "bridge/session.hpp"

namespace io2mqtt::bridge {

std::unique_ptr<BridgeSession> make_session(const BridgeSetting& setting, Peer& peer) {
  switch (setting.config.protocol) {
    case BridgeProtocol::modbus: return make_modbus_session(setting, peer);
    case BridgeProtocol::rfc2217: return make_com_port_session(setting, peer);
    default: return make_transparent_session(setting, peer);
  }
}

}  // namespace io2mqtt::bridge
