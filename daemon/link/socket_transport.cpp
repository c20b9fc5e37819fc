#include "link/socket_transport.hpp"

#include <fmt/core.h>

#include <cerrno>

#include "net/dialer.hpp"
#include "net/open_files.hpp"
#include "util/text.hpp"

namespace io2mqtt::link {
namespace {

using modbus::Error;

/// A peer that sends this much unasked is no Modbus device, and would keep the loop to itself.
constexpr size_t kMostStrayBytes = 64 * 1024;
/// The system's resolver gives up sooner, unless it has several servers that are all silent.
constexpr Seconds kLongestLookup = 30s;

std::string dial_failure_text(const Dialled& route, const net::DialFailure& failed) {
  if (failed.error == 0) return failed.text;
  const std::string address = host_and_port(route.host, route.port);
  if (failed.error == EMFILE) return fmt::format("cannot connect to {}: {}", address, net::kOutOfFiles);
  return fmt::format("cannot connect to {} ({}); {}", address, error_text(failed.error),
                     failed.error == ECONNREFUSED ? "check the port, and that the module is in server mode"
                                                  : "check its power, cable and address");
}

}  // namespace

void SocketTransport::abort() {
  aborted_ = true;
  stream_.close();
  sleeper_.wake();
}

void SocketTransport::wait_for_wake(TimePoint until) {
  heartbeat_.expect_by(until);
  sleeper_.sleep_until(until);
}

void SocketTransport::sleep_until(TimePoint time) {
  while (!aborted_ && now() < time) wait_for_wake(time);
}

Expected<void> SocketTransport::open(Millis timeout) {
  if (aborted_) return failure("the connection is closed");
  return route_ ? dial(timeout) : await_call(timeout);
}

Expected<void> SocketTransport::await_call(Millis timeout) {
  for (const TimePoint give_up = now() + timeout; take_call && !aborted_ && now() < give_up; wait_for_wake(give_up)) {
    take_call();
    if (is_open()) return {};
  }
  return failure(
      "its connection ended, and no new one came through within timeout_ms; waiting for it to dial in again");
}

Expected<void> SocketTransport::dial(Millis timeout) {
  std::optional<Expected<Fd, net::DialFailure>> result;
  const net::Dialer dialer(context_, route_->host, route_->port, timeout, [&](Expected<Fd, net::DialFailure> dialled) {
    result = std::move(dialled);
    sleeper_.wake();
  });
  const TimePoint give_up = now() + kLongestLookup + 4 * timeout;
  while (!result && !aborted_ && now() < give_up) wait_for_wake(give_up);
  if (aborted_) return failure("the connection is closed");
  if (!result)
    return failure(fmt::format("cannot reach {} in time; check the name and the name server", quote(route_->host)));
  if (!*result) return failure(dial_failure_text(*route_, result->error()));
  stream_.adopt(std::move(**result));
  if (!is_open()) return failure(dial_failure_text(*route_, {stream_.error()}));
  return {};
}

modbus::OrError<TimePoint> SocketTransport::send(std::string_view frame, bool writes) {
  if (writes && is_open() && !stream_.all_sent_arrived()) close();
  received_ = 0;
  // On a connection that may have ended, only an attempt to send shows that the request did not leave.
  if (!writes && is_open() && !stream_.has_news()) {
    stream_.send_with_others(frame);
    return now();
  }
  const size_t sent = stream_.send(frame);
  if (sent == frame.size()) return now();
  return failure(Error{sent == 0 ? Error::Kind::unsent : Error::Kind::closed, stream_.error()});
}

std::string_view SocketTransport::receive(TimePoint until) {
  heartbeat_.expect_by(std::max(until, now()));
  const std::string_view bytes = stream_.receive(until);
  received_ += bytes.size();
  if (received_ > kMostStrayBytes) close();
  return bytes;
}

/// A write that is still in the kernel would be delivered when the cable is back. It dies with the connection.
void SocketTransport::end_request(modbus::RequestEnd end, bool wrote) {
  using enum modbus::RequestEnd;
  if (wrote && end != answered && end != broadcast && (end == silence || !stream_.all_sent_arrived())) close();
}

}  // namespace io2mqtt::link
