#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "dial_in/registry.hpp"
#include "link/network_link.hpp"

namespace io2mqtt::dial_in {

inline constexpr Millis kLongestIdentification = 10s;

/// All that a caller has shown of itself, and its connection.
struct Caller {
  link::Call call;
  std::string first_bytes;  ///< What it sent unasked, where a greeting was waited for.
  std::string greeting;     ///< The configured one that those are, or empty.
  std::optional<Identity> identity;
  bool withheld_identity = false;  ///< It was asked for one, gave none, and is no device that may be without.
  Fd socket;
  modbus::Unanswered unanswered;
};

/// A connection from its arrival until it has said what it is. It lives on the loop.
class UnidentifiedCaller {
 public:
  /// `done` is called once, later, and may destroy this. It gets nothing if the caller was dropped or has hung up.
  UnidentifiedCaller(asio::io_context& context, Fd socket, link::Call call, const DialInRegistry& registry,
                     std::shared_ptr<Layouts> layouts, std::function<void(std::optional<Caller>)> done);

  TimePoint arrived() const { return arrived_; }
  /// Closes the connection. `done` still follows.
  void drop() { transport_.abort(); }

 private:
  void identify();
  void hear_greeting();
  void ask_identity(const DialInRegistry::Approach& approach);

  const DialInRegistry& registry_;
  std::shared_ptr<Layouts> layouts_;
  std::function<void(std::optional<Caller>)> done_;
  TimePoint arrived_ = Clock::now();
  link::SocketTransport transport_;
  modbus::Client client_;
  net::Timer timer_;
  Caller caller_;
};

}  // namespace io2mqtt::dial_in
