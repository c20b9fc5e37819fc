#include "web/connection.hpp"

#include <fmt/core.h>
#include <microhttpd.h>
#include <sys/socket.h>

#include <array>
#include <memory>
#include <utility>

#include "device/commands/command.hpp"

namespace io2mqtt::web {
namespace {

/// Closing with input unread resets the connection, and the client would lose the refusal that says why.
constexpr Seconds kDrainTime{2};

constexpr std::array<std::pair<const char*, const char*>, 5> kProtectiveHeaders{{
    {"Content-Security-Policy",
     "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; "
     "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"},
    {"Cross-Origin-Resource-Policy", "same-origin"},
    {"X-Content-Type-Options", "nosniff"},
    {"Referrer-Policy", "same-origin"},
    {"Cache-Control", "no-store"},
}};

}  // namespace

Connection::Connection(MHD_Connection* handle)
    : handle_(handle),
      socket_(MHD_get_connection_info(handle, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd),
      peer_(IpAddress::from(*MHD_get_connection_info(handle, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr)) {
  enter(Phase::idle, kRequestTime);
}

void Connection::enter(Phase phase, std::optional<Duration> limit) {
  phase_ = phase;
  since_ = Clock::now();
  deadline_ = limit ? since_ + *limit : TimePoint::max();
}

void Connection::on_request_line(std::string_view target) {
  if (phase_ != Phase::idle) return;
  request_ = {.target = std::string(target)};
  enter(Phase::head, kRequestTime);
}

/// libmicrohttpd calls once after the head, once for each part of the body, once at the end, and again on resuming.
bool Connection::on_request_part(std::string_view method, std::string_view body_part) {
  if (phase_ == Phase::head) {
    read_head(method);
  } else if (phase_ == Phase::sending) {
    return queue_response();
  } else if (phase_ != Phase::body) {
    return phase_ == Phase::refused && !body_part.empty();
  } else if (body_part.empty()) {
    MHD_suspend_connection(handle_);
    enter(Phase::queued, std::nullopt);
  } else if (request_.body.size() + body_part.size() > kMaxCommandBytes) {
    refuse(body_too_large());
  } else {
    request_.body += body_part;
  }
  return true;
}

void Connection::read_head(std::string_view method) {
  request_.method = method;
  const auto add = [](void* request, MHD_ValueKind, const char* name, const char* value) {
    static_cast<Request*>(request)->add_header(name, value == nullptr ? "" : value);
    return MHD_YES;
  };
  MHD_get_connection_values(handle_, MHD_HEADER_KIND, add, &request_);
  if (const auto refusal = refusal_of_head(request_)) return refuse(*refusal);
  phase_ = Phase::body;
}

Request Connection::take_request(uint64_t number) {
  request_number_ = number;
  enter(Phase::awaiting, kResultTime);
  return std::exchange(request_, {});
}

void Connection::respond(Response response) {
  response_ = std::move(response);
  enter(Phase::sending, kSendTime);
  MHD_resume_connection(handle_);
}

bool Connection::queue_response() {
  const std::unique_ptr<MHD_Response, void (*)(MHD_Response*)> response(
      MHD_create_response_from_buffer(response_.body.size(), response_.body.data(), MHD_RESPMEM_PERSISTENT),
      MHD_destroy_response);
  if (!response) return false;
  const auto add = [&response](std::string_view name, std::string_view value) {
    MHD_add_response_header(response.get(), std::string(name).c_str(), std::string(value).c_str());
  };
  for (const auto& [name, value] : kProtectiveHeaders) add(name, value);
  if (response_.status != MHD_HTTP_NOT_MODIFIED) add("Content-Type", response_.type);
  for (const auto& [name, value] : response_.headers) add(name, value);
  return MHD_queue_response(handle_, static_cast<unsigned>(response_.status), response.get()) == MHD_YES;
}

void Connection::on_response_sent() {
  if (phase_ != Phase::sending) return;
  std::string().swap(response_.body);
  enter(Phase::idle, kIdleTime);
}

/// libmicrohttpd takes no response in the middle of a head or a body, so this one goes straight to the socket.
void Connection::refuse(const Response& response) {
  const std::string text =
      fmt::format("HTTP/1.1 {} {}\r\nConnection: close\r\nContent-Type: {}\r\nContent-Length: {}\r\n\r\n{}",
                  response.status, MHD_get_reason_phrase_for(static_cast<unsigned>(response.status)), response.type,
                  response.body.size(), response.body);
  ::send(socket_, text.data(), text.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
  ::shutdown(socket_, SHUT_WR);
  enter(Phase::refused, kDrainTime);
}

void Connection::on_deadline() {
  if (phase_ == Phase::head || phase_ == Phase::body) {
    refuse(
        error_response(408, "too_slow", fmt::format("a request must arrive whole within {} s", kRequestTime.count())));
  } else if (phase_ == Phase::awaiting) {
    respond(error_response(
        504, outcome_name(Outcome::outcome_unknown),
        fmt::format("no result came within {} s; look at the state before you try again", kResultTime.count())));
  } else {
    close();
  }
}

void Connection::close() {
  if (phase_ == Phase::queued || phase_ == Phase::awaiting) MHD_resume_connection(handle_);
  ::shutdown(socket_, SHUT_RDWR);
  enter(Phase::closed, std::nullopt);
}

}  // namespace io2mqtt::web
