#include "web/server.hpp"

#include <doctest/doctest.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <atomic>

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
  const std::string request = "GET " + path + " HTTP/1.1\r\n\r\n";
  REQUIRE(::send(socket.get(), request.data(), request.size(), MSG_NOSIGNAL) == std::ssize(request));
  return socket;
}

}  // namespace

TEST_CASE("a quick request does not queue behind a crowd of long ones") {
  std::promise<void> all_have_asked;
  const std::shared_future<void> go = all_have_asked.get_future();
  std::atomic<int> long_ones = 0;
  std::promise<int> long_ones_before;
  std::future<int> counted = long_ones_before.get_future();
  const uint16_t port = unused_port();
  const Server server("127.0.0.1", port, [&](const Message& request) {
    go.wait();
    if (request.target == "/quick") {
      long_ones_before.set_value(long_ones);
    } else {
      ++long_ones;
      std::this_thread::sleep_for(30ms);
    }
    return Response{};
  });
  std::vector<Fd> clients(21);
  for (Fd& client : clients) client = client_asking_for(port, &client == &clients.back() ? "/quick" : "/long");
  all_have_asked.set_value();
  CHECK(counted.get() <= 3);
}

}  // namespace io2mqtt::web
