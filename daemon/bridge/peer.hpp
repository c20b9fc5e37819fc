#pragma once

#include "bridge/bridge.hpp"
#include "net/handler_guard.hpp"

namespace io2mqtt::bridge {

/// The protocol that one client speaks. It belongs to the client's Peer.
class Session {
 public:
  virtual ~Session() = default;

  virtual void from_client(std::string_view bytes) = 0;
  virtual void from_line(std::string_view /*bytes*/) {}
  virtual void note_modem_lines(serial::ModemLines /*lines*/) {}
};

/// One client: its place in the queue for the line, its session, and in a subclass the way to it. Lives on the loop.
class Peer {
 public:
  /// `name` is the client's address.
  Peer(Bridge& its_bridge, std::string its_name);
  virtual ~Peer();

  virtual void receive(std::string_view bytes) { session_->from_client(bytes); }
  virtual void send(std::string_view bytes, const serial::Guess& guess) = 0;
  /// The client broke the protocol, or its stream has lost bytes. A connection ends; otherwise it is only logged.
  virtual void reject(const std::string& reason) { complain(reason); }
  /// Holds back what is sent, until told otherwise.
  virtual void suspend(bool /*suspended*/) {}
  void complain(const std::string& complaint) const { bridge.complain(name + ": " + complaint); }
  serial::ClientId id() const { return id_; }

  /// Makes a function for any thread, which has the handler called on the loop unless the peer is gone by then.
  template <class Handler>
  auto on_loop(Handler handler) const {
    return [&loop = context, guarded = guard_.guard(std::move(handler))](auto... arguments) {
      net::post(loop, [guarded, arguments...] { guarded(arguments...); });
    };
  }

  Bridge& bridge;
  asio::io_context& context = bridge.setting().context;
  serial::BusState& bus = bridge.setting().bus;
  const std::string name;

 protected:
  net::HandlerGuard guard_{context};

 private:
  serial::ClientId id_ = 0;
  std::unique_ptr<Session> session_;
};

/// Takes the line's bytes to the client.
using Sender = std::function<void(std::string_view, const serial::Guess&)>;

std::unique_ptr<Session> make_transparent_session(Peer& peer, Sender send);
std::unique_ptr<Session> make_modbus_session(Peer& peer);
std::unique_ptr<Session> make_com_port_codec(Peer& peer);

}  // namespace io2mqtt::bridge
