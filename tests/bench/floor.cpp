// bench-floor FIRST_PORT COUNT PERIOD_MS: the least that polling can cost. It sends each simulated N7282P its request,
// in ten bursts a period, and reads the reply without looking at it.
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include <array>
#include <chrono>
#include <cstdio>
#include <string>
#include <vector>

namespace {

using Clock = std::chrono::steady_clock;

constexpr size_t kBursts = 10;
// Function 3, for 94 registers from 100.
constexpr std::array<uint8_t, 12> kRequest{0, 1, 0, 0, 0, 6, 1, 3, 0, 100, 0, 94};

int dial(uint16_t port) {
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  const sockaddr_in address{.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
  const int on = 1;
  setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  return connect(fd, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0 ? fd : -1;
}

void read_replies_until(int epoll, Clock::time_point end) {
  std::array<epoll_event, 256> ready{};
  std::array<char, 512> reply{};
  for (auto now = Clock::now(); now < end; now = Clock::now()) {
    const auto wait = std::chrono::ceil<std::chrono::milliseconds>(end - now);
    const int count = epoll_wait(epoll, ready.data(), ready.size(), static_cast<int>(wait.count()));
    for (int i = 0; i < count; ++i) recv(ready[i].data.fd, reply.data(), reply.size(), 0);
  }
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 4) {
    std::fputs("usage: bench-floor FIRST_PORT COUNT PERIOD_MS\n", stderr);
    return 2;
  }
  const int epoll = epoll_create1(0);
  std::vector<int> links(std::stoul(argv[2]));
  for (size_t i = 0; i < links.size(); ++i) {
    links[i] = dial(std::stoul(argv[1]) + i);
    epoll_event event{.events = EPOLLIN, .data = {.fd = links[i]}};
    if (links[i] < 0 || epoll_ctl(epoll, EPOLL_CTL_ADD, links[i], &event) != 0) {
      std::perror("cannot connect to a module");
      return 1;
    }
  }
  const auto pause = std::chrono::microseconds(std::stoul(argv[3]) * 1000 / kBursts);
  auto next = Clock::now();
  for (size_t burst = 0;; burst = (burst + 1) % kBursts) {
    for (size_t i = burst; i < links.size(); i += kBursts) send(links[i], kRequest.data(), kRequest.size(), 0);
    next += pause;
    read_replies_until(epoll, next);
  }
}
