#pragma once

#include <functional>
#include <future>
#include <string>
#include <variant>

#include "device/command.hpp"
#include "util/fd.hpp"
#include "util/ip.hpp"
#include "util/time.hpp"
#include "web/message.hpp"
#include "web/reader.hpp"

namespace io2mqtt::web {

/// Each is a total, which a client cannot stretch by trickling bytes.
inline constexpr Seconds kRequestTime{5};
inline constexpr Seconds kResultTime{60};
inline constexpr Seconds kSendTime{30};
inline constexpr Seconds kIdleTime{20};

/// A response, or the promise of one from a module's link.
using Answer = std::variant<Response, std::future<Response>>;
using Responder = std::function<Answer(const Message& request)>;

/// One client's socket, which takes its requests in turn. It never blocks.
class Connection {
 public:
  Connection(Fd socket, const IpAddress& peer, TimePoint now);

  /// Does what can be done now, and at most one request, so that clients take fair turns.
  void advance(const Responder& respond, TimePoint now);

  void close();

  bool closed() const { return !socket_; }
  bool awaits_result() const { return phase_ == Phase::awaiting; }
  size_t unsent_bytes() const { return output_.size() - sent_; }
  const IpAddress& peer() const { return peer_; }
  /// When its present phase began.
  TimePoint since() const { return since_; }

  int descriptor() const { return socket_.get(); }
  /// What to poll for, and when to call `advance` at the latest.
  short events() const;
  TimePoint due(TimePoint now) const;

 private:
  enum class Phase : uint8_t { reading, awaiting, sending, draining };

  void enter(Phase phase, Duration limit, TimePoint now);
  void receive();
  void read_request(const Responder& respond, TimePoint now);
  void await_result(TimePoint now);
  void begin_response(Response response, TimePoint now);
  void send_response(TimePoint now);

  Fd socket_;
  IpAddress peer_;
  Phase phase_ = Phase::reading;
  TimePoint since_;
  TimePoint deadline_;
  MessageReader reader_{MessageReader::Expecting::request, kMaxCommandBytes};
  std::string input_;
  std::future<Response> result_;
  std::string output_;
  size_t sent_ = 0;
  bool keep_alive_ = false;
};

}  // namespace io2mqtt::web
