#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "util/ip.hpp"
#include "util/time.hpp"
#include "web/message.hpp"

struct MHD_Connection;

namespace io2mqtt::web {

/// Each is a total, which a client cannot stretch by trickling bytes. libmicrohttpd's own timeout is for silence only.
inline constexpr Seconds kRequestTime{5};
inline constexpr Seconds kResultTime{60};
inline constexpr Seconds kSendTime{30};
inline constexpr Seconds kIdleTime{20};

/// Follows one client through its requests, and holds it to the limits. libmicrohttpd owns the socket, and reads and
/// writes it. Only the server's thread calls this.
class Connection {
 public:
  explicit Connection(MHD_Connection* handle);

  // What libmicrohttpd reports. A false result tells it to close the connection.
  void on_request_line(std::string_view target);
  bool on_request_part(std::string_view method, std::string_view body_part);
  void on_response_sent();

  /// A whole request is waiting for its turn.
  bool has_request() const { return phase_ == Phase::queued; }
  /// From now on the connection waits for the response that has this number.
  Request take_request(uint64_t number);
  bool awaits(uint64_t number) const { return awaits_response() && number == request_number_; }
  bool awaits_response() const { return phase_ == Phase::awaiting; }
  void respond(Response response);

  TimePoint deadline() const { return deadline_; }
  void on_deadline();
  /// libmicrohttpd lets go of the connection in its next run.
  void close();

  bool closed() const { return phase_ == Phase::closed; }
  size_t unsent_bytes() const { return phase_ == Phase::sending ? response_.body.size() : 0; }
  const IpAddress& peer() const { return peer_; }
  /// When its present phase began.
  TimePoint since() const { return since_; }

 private:
  /// libmicrohttpd has the connection suspended while it is `queued` or `awaiting`.
  enum class Phase : uint8_t { idle, head, body, queued, awaiting, sending, refused, closed };

  void enter(Phase phase, std::optional<Duration> limit);
  void read_head(std::string_view method);
  bool queue_response();
  void refuse(const Response& response);

  MHD_Connection* handle_;
  int socket_;
  IpAddress peer_;
  Phase phase_ = Phase::idle;
  TimePoint since_;
  TimePoint deadline_;
  Request request_;
  uint64_t request_number_ = 0;
  Response response_;
};

}  // namespace io2mqtt::web
