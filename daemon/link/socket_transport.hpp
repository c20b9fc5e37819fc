#pragma once

#include <functional>
#include <optional>

#include "modbus/transport.hpp"
#include "net/fiber.hpp"
#include "net/stream.hpp"
#include "util/heartbeat.hpp"

namespace io2mqtt::link {

/// A TCP connection on the loop. Calls that wait must be made on a fiber.
class SocketTransport final : public modbus::Transport {
 public:
  /// Without a `route` it has only the connections that adopt() gives it.
  explicit SocketTransport(asio::io_context& context, std::optional<Dialled> route = {})
      : context_(context), route_(std::move(route)), stream_(context), sleeper_(context) {}

  /// For one without a route: open() waits until this has adopted a connection. It is tried after each wake().
  std::function<void()> take_call;

  void adopt(Fd socket) { stream_.adopt(std::move(socket)); }
  Fd release() { return stream_.release(); }
  /// Closes it for good, and ends the wait of its fiber.
  void abort();
  /// Ends a sleep_until() or a wait_for_wake() early.
  void wake() { sleeper_.wake(); }
  /// Sleeps also after abort().
  void wait_for_wake(TimePoint until);
  /// Told of every wait.
  Heartbeat& heartbeat() { return heartbeat_; }
  const Heartbeat& heartbeat() const { return heartbeat_; }

  TimePoint now() const override { return Clock::now(); }
  void sleep_until(TimePoint time) override;
  Expected<void> open(Millis timeout) override;
  bool is_open() const override { return stream_.is_open(); }
  void close() override { stream_.close(); }
  bool closed_by_peer() const override { return stream_.closed_by_peer(); }
  int close_reason() const override { return stream_.error(); }
  modbus::OrError<TimePoint> send(std::string_view frame, bool writes) override;
  std::string_view receive(TimePoint until) override;
  void end_request(modbus::RequestEnd end, bool wrote) override;
  void recover_from_silence() override { close(); }

 private:
  Expected<void> dial(Millis timeout);
  Expected<void> await_call(Millis timeout);

  asio::io_context& context_;
  std::optional<Dialled> route_;
  net::Stream stream_;
  net::Sleeper sleeper_;
  Heartbeat heartbeat_;
  size_t received_ = 0;  ///< Since the last request.
  bool aborted_ = false;
};

}  // namespace io2mqtt::link
