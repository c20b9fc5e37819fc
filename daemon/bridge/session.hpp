#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "config/config.hpp"
#include "serial/bridge_queue.hpp"
#include "serial/monitor.hpp"

namespace asio {
class io_context;
}

namespace io2mqtt::bridge {

/// A client that has closed looks the same as one that only stopped sending, as netcat does, and awaits its answer.
/// Modbus requests this fresh are still carried out; older ones may have been given up.
inline constexpr Millis kWaitAfterClose = 250ms;

/// What every part of one bridge works with.
struct BridgeSetting {
  asio::io_context& context;
  serial::BridgeQueue& queue;
  serial::BusMonitor& monitor;
  std::string bus;
  PortConfig port;
  BridgeConfig config;
  // For a Modbus server, whose queue leads to modules and not to one line.
  std::string title{};                 ///< For messages. Empty: made from the bus and the protocol.
  bool has_broadcast = true;           ///< Whether unit 0 stands for all units.
  std::function<void()> overflowed{};  ///< If set, it is told of each request that found its client's queue full.
};

/// The way to one client, whatever the mode. For any thread; no call waits, or calls back.
class Peer {
 public:
  virtual ~Peer() = default;

  /// `complete`: the bytes end a frame, so nothing is gained by waiting for more.
  virtual void send(std::string_view bytes, bool complete) = 0;
  /// The client broke the protocol, or lost bytes. A connection ends; otherwise it is only logged.
  virtual void reject(std::string reason) = 0;
  /// Holds back what is sent, until told otherwise.
  virtual void suspend(bool /*suspended*/) {}
};

/// A client's place in the queue for the line. As a session's last member it is the first to go, and from then on
/// the port's thread calls nothing of that session.
class QueuePlace {
 public:
  QueuePlace(serial::BridgeQueue& queue, serial::BridgeQueue::Handlers handlers)
      : queue_(queue), id_(queue.join(std::move(handlers))) {}
  QueuePlace(const QueuePlace&) = delete;
  QueuePlace& operator=(const QueuePlace&) = delete;
  ~QueuePlace() { queue_.leave(id_); }

  serial::ClientId id() const { return id_; }

 private:
  serial::BridgeQueue& queue_;
  serial::ClientId id_;
};

/// One client's conversation with the bus, whatever the protocol. Lives on the loop.
class BridgeSession {
 public:
  virtual ~BridgeSession() = default;

  virtual void receive(std::string_view bytes) = 0;
  /// The client will send no more, and may have gone. Returns how long the line must then be silent before the
  /// connection closes, counted from when its jobs are done.
  virtual Duration finish() = 0;
  virtual serial::ClientId client() const = 0;
};

/// The setting and the peer must outlive the session.
std::unique_ptr<BridgeSession> make_session(const BridgeSetting& setting, Peer& peer);

std::unique_ptr<BridgeSession> make_transparent_session(const BridgeSetting& setting, Peer& peer);
std::unique_ptr<BridgeSession> make_modbus_session(const BridgeSetting& setting, Peer& peer);
std::unique_ptr<BridgeSession> make_com_port_session(const BridgeSetting& setting, Peer& peer);

/// Whether the mode delivers whole messages, as opposed to a stream.
inline bool carries_messages(BridgeMode mode) {
  return mode == BridgeMode::udp_server || mode == BridgeMode::udp_client || mode == BridgeMode::mqtt;
}

/// For Peer::reject, when a client's bytes were not sent.
inline constexpr const char* kTooLate =
    "its bytes waited too long for the line and were not sent; the bus has more work than it can carry";

}  // namespace io2mqtt::bridge
