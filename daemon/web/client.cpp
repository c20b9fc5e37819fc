#include "web/client.hpp"

#include <fmt/core.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>

#include "util/ip.hpp"
#include "util/json.hpp"
#include "util/text.hpp"
#include "web/reader.hpp"
#include "web/socket.hpp"

namespace io2mqtt::web {
namespace {

constexpr Seconds kClientPatience{10};
constexpr size_t kMaxAnswerBytes = 64 << 20;

Expected<Message> round_trip(const Fd& socket, std::string_view request) {
  if (::send(socket.get(), request.data(), request.size(), MSG_NOSIGNAL) < 0) return failure(error_text(errno));
  const TimePoint deadline = Clock::now() + kClientPatience;
  MessageReader reader(MessageReader::Expecting::response, kMaxAnswerBytes);
  std::array<char, 16 * 1024> buffer;
  while (!reader.complete()) {
    const ssize_t size = ::recv(socket.get(), buffer.data(), buffer.size(), 0);
    if (Clock::now() > deadline || (size < 0 && errno == EAGAIN)) {
      return failure(fmt::format("no answer came within {} s", kClientPatience.count()));
    }
    if (size <= 0) return failure(size == 0 ? "it hung up" : error_text(errno));
    reader.feed({buffer.data(), static_cast<size_t>(size)});
    if (reader.refusal()) return failure("its answer is not HTTP; does another program have the port?");
  }
  return reader.message();
}

std::string reason_in(const Message& response) {
  const Json body = Json::parse(response.body, nullptr, false);
  if (body.contains("message") && body["message"].is_string()) return printable(body["message"].get<std::string>());
  return fmt::format("it answered with HTTP status {}; does another program have the port?", response.status);
}

}  // namespace

Expected<std::string> ask_gateway(const HttpConfig& config, std::string_view path) {
  const std::string where = host_and_port(config.bind, config.port);
  const auto socket = connect_to(config.bind, config.port, kClientPatience);
  if (!socket) {
    return failure(fmt::format("cannot reach the gateway at {}: {}; is it running, with this configuration?", where,
                               error_text(socket.error())));
  }
  const std::string login = config.token.empty() ? "" : fmt::format("Authorization: Bearer {}\r\n", config.token);
  auto response = round_trip(
      *socket, fmt::format("GET {} HTTP/1.1\r\nHost: {}\r\nConnection: close\r\n{}\r\n", path, where, login));
  if (response && response->status == 200) return std::move(response->body);
  return failure(
      fmt::format("cannot ask the gateway at {}: {}", where, response ? reason_in(*response) : response.error()));
}

}  // namespace io2mqtt::web
