#pragma once

#include <bitset>
#include <functional>
#include <optional>

#include "device/module_spec.hpp"
#include "link/master.hpp"
#include "link/wire.hpp"
#include "util/doorbell.hpp"
#include "util/fd.hpp"

namespace io2mqtt {

/// Connects to a host name, or an IPv4 or IPv6 address, or says why not and what to check.
Expected<Fd> dial(const Dialled& route, Millis timeout);

/// Modbus TCP, or RTU frames, on a TCP connection. Made and destroyed on the link's thread, whose descriptor it holds.
class SocketWire final : public Wire {
 public:
  /// open() calls `connect` for a new socket.
  SocketWire(Framing framing, std::function<Expected<Fd>()> connect);
  ~SocketWire() override;

  Expected<void> open() override;
  bool is_open() const override { return master_.has_value(); }
  void close() override;
  WireResult read(Target target, Block block, std::span<uint16_t> words) override;
  WireResult write(Target target, Block block, std::span<const uint16_t> words, TimePoint deadline) override;
  void note_all_silent() override { close(); }
  Framing framing() const override { return framing_; }
  void wait_until(TimePoint time) override { bell_.wait_until(time); }
  void wake() override { bell_.ring(); }

 private:
  bool discard(Millis first_wait, Millis next_wait);
  WireResult recover(WireResult result, Target target);
  bool all_sent_arrived() const;

  Framing framing_;
  std::function<Expected<Fd>()> connect_;
  Fd socket_;
  std::optional<Master> master_;
  std::bitset<256> overdue_;  ///< The units that may yet send an RTU reply, on this connection or the next.
  Doorbell bell_;
};

}  // namespace io2mqtt
