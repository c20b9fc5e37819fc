#pragma once

#include <functional>
#include <memory>
#include <string_view>

#include "serial/guess.hpp"
#include "serial/line.hpp"

namespace io2mqtt::bridge {

class Peer;

/// The protocol that one client speaks. Lives on the loop, and belongs to its peer.
class Session {
 public:
  virtual ~Session() = default;

  virtual void from_client(std::string_view bytes) = 0;
  virtual void from_line(std::string_view /*bytes*/) {}
  virtual void note_modem_lines(serial::ModemLines /*lines*/) {}
};

/// `send` takes the line's bytes to the client.
std::unique_ptr<Session> make_transparent_session(Peer& peer,
                                                  std::function<void(std::string_view, const serial::Guess&)> send);
std::unique_ptr<Session> make_modbus_session(Peer& peer);
std::unique_ptr<Session> make_com_port_codec(Peer& peer);

}  // namespace io2mqtt::bridge
