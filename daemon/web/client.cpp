#include "web/client.hpp"

#include <fmt/core.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>

#include "util/ip.hpp"
#include "util/json.hpp"
#include "util/text.hpp"
#include "web/message.hpp"
#include "web/socket.hpp"

namespace io2mqtt::web {
namespace {

constexpr Seconds kClientTimeout{10};
constexpr size_t kMaxAnswerBytes = 64 << 20;

/// The request is in HTTP/1.0, so the answer has no chunks and ends with the connection.
Expected<Response> round_trip(const Fd& socket, std::string_view request) {
  if (::send(socket.get(), request.data(), request.size(), MSG_NOSIGNAL) < 0) return failure(error_text(errno));
  const TimePoint deadline = Clock::now() + kClientTimeout;
  std::string bytes;
  std::array<char, 16 * 1024> buffer;
  while (bytes.size() < kMaxAnswerBytes && std::string_view("HTTP/").starts_with(bytes.substr(0, 5))) {
    const ssize_t size = ::recv(socket.get(), buffer.data(), buffer.size(), 0);
    if (Clock::now() > deadline || (size < 0 && errno == EAGAIN)) {
      return failure(fmt::format("no answer came within {} s", kClientTimeout.count()));
    }
    if (size < 0) return failure(error_text(errno));
    if (size == 0) break;
    bytes.append(buffer.data(), static_cast<size_t>(size));
  }
  if (auto response = parse_response(bytes)) return std::move(*response);
  return failure(bytes.empty() ? "it hung up" : "its answer is not HTTP; does another program have the port?");
}

}  // namespace

std::string reason_in(const Response& response) {
  const Json body = Json::parse(response.body, nullptr, false);
  if (body.contains("message") && body["message"].is_string()) return printable(body["message"].get<std::string>());
  return fmt::format("it answered with HTTP status {}; does another program have the port?", response.status);
}

Expected<Response> send_to_gateway(const HttpConfig& config, const Request& request) {
  const std::string where = host_and_port(config.bind, config.port);
  const auto socket = connect_to(config.bind, config.port, kClientTimeout);
  if (!socket) {
    return failure(fmt::format("cannot reach the gateway at {}: {}; is it running, with this configuration?", where,
                               error_text(socket.error())));
  }
  std::string head = fmt::format("{} {} HTTP/1.0\r\nHost: {}\r\nContent-Length: {}\r\n", request.method, request.target,
                                 where, request.body.size());
  const std::string& token = config.token.empty() ? config.read_token : config.token;
  if (!token.empty()) head += fmt::format("Authorization: Bearer {}\r\n", token);
  for (const auto& [name, value] : request.headers) head += fmt::format("{}: {}\r\n", name, value);
  return round_trip(*socket, head + "\r\n" + request.body).map_error([&where](const std::string& why) {
    return fmt::format("cannot ask the gateway at {}: {}", where, why);
  });
}

Expected<std::string> ask_gateway(const HttpConfig& config, std::string_view path) {
  auto response = send_to_gateway(config, {.method = "GET", .target = std::string(path)});
  if (!response) return failure(response.error());
  if (response->status == 200) return std::move(response->body);
  return failure(
      fmt::format("cannot ask the gateway at {}: {}", host_and_port(config.bind, config.port), reason_in(*response)));
}

}  // namespace io2mqtt::web
