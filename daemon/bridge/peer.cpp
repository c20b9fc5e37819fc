#include "bridge/peer.hpp"

namespace io2mqtt::bridge {

Peer::Peer(Bridge& its_bridge, std::string its_name) : bridge(its_bridge), name(std::move(its_name)) {
  serial::BridgeQueue::Handlers handlers;
  handlers.too_late = on_loop([this](bool leaves_hole) {
    const char* reason =
        "its bytes waited too long for the line and were not sent; the bus has more work than it can carry";
    leaves_hole ? reject(reason) : complain(reason);
  });
  const BridgeProtocol protocol = bridge.config().protocol;
  if (protocol != BridgeProtocol::modbus) handlers.heard = on_loop([this](auto bytes) { session_->from_line(bytes); });
  if (protocol == BridgeProtocol::rfc2217)
    handlers.modem = on_loop([this](auto now) { session_->note_modem_lines(now); });
  session_ = protocol == BridgeProtocol::modbus ? make_modbus_session(*this)
             : protocol == BridgeProtocol::rfc2217
                 ? make_com_port_codec(*this)
                 : make_transparent_session(*this, std::bind_front(&Peer::send, this));
  id_ = bus.queue.join(std::move(handlers));
  bridge.list_client(name, true);
}

Peer::~Peer() {
  bus.queue.leave(id_);
  bridge.list_client(name, false);
}

}  // namespace io2mqtt::bridge
