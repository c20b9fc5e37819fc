#include "bridge/session.hpp"

#include <fmt/core.h>

namespace io2mqtt {

std::unique_ptr<Session> make_session(const BridgeSetting& setting, Peer& peer) {
  switch (setting.config.protocol) {
    case BridgeProtocol::modbus: return make_modbus_session(setting, peer);
    case BridgeProtocol::rfc2217: return make_com_port_session(setting, peer);
    default: return make_transparent_session(setting, peer);
  }
}

std::string too_late_reason() {
  return fmt::format("its bytes waited {} s for the line and were not sent; the bus has more work than it can carry",
                     kLongestWait.count());
}

}  // namespace io2mqtt
