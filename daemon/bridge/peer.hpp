#pragma once

#include <functional>
#include <memory>
#include <string>

#include "bridge/session.hpp"
#include "net/handler_guard.hpp"
#include "serial/bridge_queue.hpp"

namespace io2mqtt::bridge {

/// What every part of one bridge works with.
struct BridgeSetting {
  asio::io_context& context;
  serial::BridgeQueue& queue;
  serial::BusMonitor& monitor;
  std::string bus;
  PortConfig port;
  BridgeConfig config;
  /// Logs what a client can bring about at will, but not so often that it floods the log. Set by the Bridge.
  std::function<void(const std::string&)> complain{};
  // For a Modbus server, whose queue leads to modules and not to one line.
  std::string title{};                 ///< For messages. Empty: made from the bus and the protocol.
  bool has_broadcast = true;           ///< Whether unit 0 stands for all units.
  std::function<void()> overflowed{};  ///< If set, it is told of each request that found its client's queue full.

  /// Whether the mode delivers whole messages, as opposed to a stream.
  bool carries_messages() const {
    using enum BridgeMode;
    return config.mode == udp_server || config.mode == udp_client || config.mode == mqtt;
  }
};

/// One client: its place in the queue for the line, its session, and in a subclass the way to it. Lives on the loop.
class Peer {
 public:
  /// The setting must outlive it. `name` is the client's address.
  Peer(const BridgeSetting& setting, std::string name);
  virtual ~Peer() { queue().leave(id_); }

  const BridgeSetting& setting() const { return setting_; }
  serial::BridgeQueue& queue() const { return setting_.queue; }
  serial::ClientId id() const { return id_; }
  const std::string& name() const { return name_; }

  virtual void receive(std::string_view bytes) { session_->from_client(bytes); }
  virtual void send(std::string_view bytes, const serial::Guess& guess) = 0;
  /// The client broke the protocol, or its stream has lost bytes. A connection ends; otherwise it is only logged.
  virtual void reject(const std::string& reason) { complain(reason); }
  /// Holds back what is sent, until told otherwise.
  virtual void suspend(bool /*suspended*/) {}
  void complain(const std::string& complaint) const { setting_.complain(name_ + ": " + complaint); }

  /// Makes a function for any thread, which has the handler called on the loop unless the peer is gone by then.
  template <class Handler>
  auto on_loop(Handler handler) const {
    return [&context = setting_.context, guarded = guard_.guard(std::move(handler))](auto... arguments) {
      net::post(context, [guarded, arguments...] { guarded(arguments...); });
    };
  }

 protected:
  net::HandlerGuard guard_;

 private:
  const BridgeSetting& setting_;
  std::string name_;
  serial::ClientId id_ = 0;
  std::unique_ptr<Session> session_;
};

}  // namespace io2mqtt::bridge
