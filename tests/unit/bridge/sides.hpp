#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "bridge/bridge.hpp"
#include "bridge/message_peer.hpp"
#include "bridge/simulated_machine.hpp"
#include "bridge/stream_peer.hpp"
#include "bridge/telnet.hpp"

namespace io2mqtt::bridge::model {

/// One side of the bridge as its devices see it: the line, or a client.
class Side {
 public:
  Side(Machine& machine, std::string its_name) : name(std::move(its_name)), machine_(machine), world_(machine.world) {}
  Side(const Side&) = delete;
  virtual ~Side() = default;

  /// Returns when the gateway will have the last of the bytes.
  TimePoint say(const std::string& bytes);
  virtual void close() {}

  const std::string name;
  bool speaks_mbap = false;
  std::string said;
  std::string received;
  std::function<void(std::string_view)> heard;
  std::optional<TimePoint> closed_at;

 protected:
  virtual TimePoint transmit(const std::string& bytes) = 0;
  void hear(std::string_view bytes);
  /// Returns the gateway's end. What the gateway writes to it is given to `read`.
  Fd open_pair(std::function<void(const std::string&)> read);
  void write_at(TimePoint time, const std::string& bytes);

  Machine& machine_;
  World& world_;
  Fd far_end_;
};

struct Adapter {
  size_t piece = 64;  ///< How many bytes it hands over at a time.
  Millis delay{0};
  bool echoes = false;
};

/// A serial line behind one of the gateway's ports. Whoever sends waits until it is free, so no byte is damaged.
class Wire final : public Side {
 public:
  Wire(Machine& machine, const std::string& path, const LineSettings& line, Adapter adapter);

  /// Called as the gateway begins to send.
  std::function<void()> gateway_sends = [] {};

 private:
  TimePoint transmit(const std::string& bytes) override { return carry(bytes, true); }
  TimePoint carry(const std::string& bytes, bool reaches_gateway);

  serial::LineTimes times_;
  Adapter adapter_;
  TimePoint free_at_;
};

/// A TCP client. If it `splits`, what it says may come in two pieces.
class Connection final : public Side {
 public:
  Connection(Machine& machine, const std::string& its_name, const BridgeSetting& setting, bool splits);

  void close() override;
  bool is_known_to_gateway() const { return peer_.has_value(); }

 private:
  TimePoint transmit(const std::string& bytes) override;

  Bridge bridge_;
  bool splits_;
  telnet::Server telnet_;  ///< Data is coded alike in both directions.
  TimePoint free_at_;
  std::optional<StreamPeer> peer_;
};

/// A client over UDP or MQTT.
class Messages final : public Side {
 public:
  Messages(Machine& machine, const std::string& its_name, const BridgeSetting& setting);

 private:
  TimePoint transmit(const std::string& bytes) override;

  Bridge bridge_;
  MessagePeer peer_;
};

}  // namespace io2mqtt::bridge::model
