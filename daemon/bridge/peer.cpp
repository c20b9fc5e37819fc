#include "bridge/peer.hpp"

namespace io2mqtt::bridge {

Peer::Peer(const BridgeSetting& setting, std::string name)
    : guard_(setting.context), setting_(setting), name_(std::move(name)) {
  serial::BridgeQueue::Handlers handlers;
  handlers.too_late = on_loop([this](bool leaves_hole) {
    const char* reason =
        "its bytes waited too long for the line and were not sent; the bus has more work than it can carry";
    leaves_hole ? reject(reason) : complain(reason);
  });
  if (setting.config.protocol == BridgeProtocol::modbus) {
    session_ = make_modbus_session(*this);
  } else {
    handlers.heard = on_loop([this](const std::string& bytes) { session_->from_line(bytes); });
    if (setting.config.protocol == BridgeProtocol::rfc2217) {
      handlers.modem = on_loop([this](serial::ModemLines lines) { session_->note_modem_lines(lines); });
      session_ = make_com_port_codec(*this);
    } else {
      session_ = make_transparent_session(*this, [this](auto bytes, const auto& guess) { send(bytes, guess); });
    }
  }
  id_ = queue().join(name_, std::move(handlers));
}

}  // namespace io2mqtt::bridge
