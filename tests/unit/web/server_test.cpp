#include "web/server.hpp"

#include <doctest/doctest.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <sys/resource.h>
#include <sys/socket.h>

#include <array>
#include <atomic>
#include <future>
#include <optional>
#include <vector>

#include "web/socket.hpp"

namespace io2mqtt::web {
namespace {

uint16_t unused_port() {
  const Fd socket = listen_on("127.0.0.1", 0).value();
  sockaddr_in address{};
  socklen_t size = sizeof address;
  ::getsockname(socket.get(), reinterpret_cast<sockaddr*>(&address), &size);
  return ntohs(address.sin_port);
}

Fd client_asking_for(uint16_t port, const std::string& path) {
  Fd socket = connect_to("127.0.0.1", port, 60s).value();
  const std::string request = "GET " + path + " HTTP/1.0\r\n\r\n";
  REQUIRE(::send(socket.get(), request.data(), request.size(), MSG_NOSIGNAL) == std::ssize(request));
  return socket;
}

std::string read_to_end(const Fd& socket) {
  std::string bytes;
  std::array<char, 4096> buffer{};
  for (ssize_t size = 0; (size = ::recv(socket.get(), buffer.data(), buffer.size(), 0)) > 0;) {
    bytes.append(buffer.data(), static_cast<size_t>(size));
  }
  return bytes;
}

/// A server with one client, whose request it has taken and not answered.
struct WaitingRequest {
  std::promise<Reply> taken;
  uint16_t port = unused_port();
  std::optional<Server> server{std::in_place, "127.0.0.1", port,
                               [this](const Request&, const Reply& later) { taken.set_value(later); }};
  Fd client = client_asking_for(port, "/");
  Reply reply = taken.get_future().get();
};

}  // namespace

TEST_CASE_FIXTURE(WaitingRequest, "a response from another thread resumes its request") {
  reply({.body = "done"});
  CHECK(read_to_end(client).ends_with("\r\n\r\ndone"));
}

TEST_CASE_FIXTURE(WaitingRequest, "a server stops while a request waits, and the late response harms nothing") {
  server.reset();
  reply({.body = "done"});
  CHECK(read_to_end(client).empty());
}

TEST_CASE("it serves sockets with numbers over 1,024") {
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  ::setrlimit(RLIMIT_NOFILE, &limit);
  std::vector<Fd> low(1030);
  for (Fd& each : low) each.reset(::open("/dev/null", O_RDONLY | O_CLOEXEC));
  REQUIRE(low.back().get() > 1024);
  const WaitingRequest waiting;
  waiting.reply({.body = "done"});
  CHECK(read_to_end(waiting.client).ends_with("done"));
}

TEST_CASE("a request that does not return shows as a stall, and a sleep does not") {
  std::promise<void> entered;
  std::promise<void> released;
  const uint16_t port = unused_port();
  const Server server("127.0.0.1", port, [&](const Request&, const Reply&) {
    entered.set_value();
    released.get_future().wait();
  });
  CHECK_FALSE(server.stalled(Clock::now() + 1h));
  const Fd client = client_asking_for(port, "/");
  entered.get_future().wait();
  CHECK(server.stalled(Clock::now() + 1min));
  released.set_value();
}

TEST_CASE("a quick request does not queue behind a crowd of long ones") {
  std::promise<void> all_have_asked;
  const std::shared_future<void> go = all_have_asked.get_future();
  std::atomic<int> long_ones = 0;
  std::promise<int> long_ones_before;
  std::future<int> counted = long_ones_before.get_future();
  const uint16_t port = unused_port();
  const Server server("127.0.0.1", port, [&](const Request& request, const Reply& reply) {
    go.wait();
    if (request.target == "/quick") {
      long_ones_before.set_value(long_ones);
    } else {
      ++long_ones;
      std::this_thread::sleep_for(30ms);
    }
    reply({});
  });
  std::vector<Fd> clients(21);
  for (Fd& client : clients) client = client_asking_for(port, &client == &clients.back() ? "/quick" : "/long");
  all_have_asked.set_value();
  CHECK(counted.get() <= 3);
}

}  // namespace io2mqtt::web
