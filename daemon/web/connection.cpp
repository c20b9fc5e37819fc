#include "web/connection.hpp"

#include <fmt/core.h>
#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>

#include "util/text.hpp"

namespace io2mqtt::web {
namespace {

/// A result is made on a link's thread, which has no descriptor to wake ours with. So we look, while one is due.
constexpr Millis kResultLook{4};
/// Closing with input unread resets the connection, and the client would lose the refusal that says why.
constexpr Seconds kDrainTime{2};

bool would_block() { return errno == EAGAIN || errno == EINTR; }

}  // namespace

Connection::Connection(Fd socket, const IpAddress& peer, TimePoint now)
    : socket_(std::move(socket)), peer_(peer), since_(now), deadline_(now + kRequestTime) {}

short Connection::events() const {
  if (phase_ == Phase::awaiting) return 0;
  return phase_ == Phase::sending ? POLLOUT : POLLIN;
}

TimePoint Connection::due(TimePoint now) const {
  if (phase_ == Phase::awaiting) return now + kResultLook;
  return phase_ == Phase::reading && !input_.empty() ? now : deadline_;
}

void Connection::advance(const Responder& respond, TimePoint now) {
  if (phase_ == Phase::draining) {
    receive();
    input_.clear();
  }
  if (phase_ == Phase::reading) read_request(respond, now);
  if (phase_ == Phase::awaiting) await_result(now);
  if (phase_ == Phase::sending) send_response(now);
  if (now >= deadline_) close();
}

void Connection::close() {
  socket_.reset();
  std::string().swap(output_);
  sent_ = 0;
}

void Connection::enter(Phase phase, Duration limit, TimePoint now) {
  phase_ = phase;
  since_ = now;
  deadline_ = now + limit;
}

void Connection::receive() {
  std::array<char, 16 * 1024> buffer;
  const ssize_t size = ::recv(socket_.get(), buffer.data(), buffer.size(), MSG_DONTWAIT);
  if (size > 0) {
    input_.append(buffer.data(), static_cast<size_t>(size));
  } else if (size == 0 || !would_block()) {
    close();
  }
}

void Connection::read_request(const Responder& respond, TimePoint now) {
  if (reader_.started() && now >= deadline_) {
    const auto message = fmt::format("a request must arrive whole within {} s", kRequestTime.count());
    return begin_response(error_response(408, "too_slow", message), now);
  }
  if (input_.empty()) receive();
  if (input_.empty()) return;
  if (!reader_.started()) enter(Phase::reading, kRequestTime, now);
  const bool had_head = reader_.has_head();
  input_.erase(0, reader_.feed(input_));
  const Message& request = reader_.message();
  if (reader_.refusal()) return begin_response(*reader_.refusal(), now);
  if (reader_.complete()) {
    Answer answer = respond(request);
    if (auto* response = std::get_if<Response>(&answer)) return begin_response(std::move(*response), now);
    result_ = std::get<std::future<Response>>(std::move(answer));
    return enter(Phase::awaiting, kResultTime, now);
  }
  if (!had_head && reader_.has_head() && equal_ignoring_case(request.header("expect").value_or(""), "100-continue")) {
    constexpr std::string_view go_on = "HTTP/1.1 100 Continue\r\n\r\n";
    if (::send(socket_.get(), go_on.data(), go_on.size(), MSG_DONTWAIT | MSG_NOSIGNAL) != std::ssize(go_on)) {
      close();
    }
  }
}

void Connection::await_result(TimePoint now) {
  if (result_.wait_for(0s) == std::future_status::ready) return begin_response(result_.get(), now);
  if (now < deadline_) return;
  const auto message =
      fmt::format("no result came within {} s; look at the state before you try again", kResultTime.count());
  begin_response(error_response(504, outcome_name(Outcome::outcome_unknown), message), now);
}

void Connection::begin_response(Response response, TimePoint now) {
  keep_alive_ = reader_.complete() && reader_.message().keep_alive;
  const std::string head = response_head(response, keep_alive_);
  if (reader_.message().method != "HEAD") output_ = std::move(response.body);
  output_.insert(0, head);
  reader_ = MessageReader(MessageReader::Expecting::request, kMaxCommandBytes);
  enter(Phase::sending, kSendTime, now);
}

void Connection::send_response(TimePoint now) {
  const ssize_t size = ::send(socket_.get(), output_.data() + sent_, unsent_bytes(), MSG_DONTWAIT | MSG_NOSIGNAL);
  if (size < 0) {
    if (!would_block()) close();
    return;
  }
  sent_ += static_cast<size_t>(size);
  if (unsent_bytes() > 0) return;
  std::string().swap(output_);
  sent_ = 0;
  if (keep_alive_) return enter(Phase::reading, kIdleTime, now);
  ::shutdown(socket_.get(), SHUT_WR);
  enter(Phase::draining, kDrainTime, now);
}

}  // namespace io2mqtt::web
