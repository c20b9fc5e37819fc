// Timers and streams on a real loop, with socket pairs.
#include <doctest/doctest.h>
#include <sys/socket.h>

#include <array>
#include <future>
#include <optional>
#include <thread>

#include "net/event_loop.hpp"
#include "net/stream.hpp"

namespace io2mqtt::net {
namespace {

constexpr Seconds kPatience = 20s;

/// Runs the work on a fiber, with a stream and the other end of its connection.
void with_stream(const std::function<void(EventLoop&, Stream&, Fd&)>& work) {
  std::array<int, 2> pair{};
  REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, pair.data()) == 0);
  Fd other(pair[1]);
  std::promise<void> done;
  EventLoop loop;
  loop.post([&] {
    start_fiber([&] {
      {
        Stream stream(loop.context());
        stream.adopt(Fd(pair[0]));
        work(loop, stream, other);
      }
      done.set_value();
    });
  });
  REQUIRE(done.get_future().wait_for(2 * kPatience) == std::future_status::ready);
}

std::string waiting_in(const Fd& socket) {
  std::array<char, 64> bytes{};
  const ssize_t count = recv(socket.get(), bytes.data(), bytes.size(), MSG_DONTWAIT);
  return {bytes.data(), static_cast<size_t>(std::max<ssize_t>(count, 0))};
}

}  // namespace

TEST_CASE("timers fire by their time and then in the order set, and never once cancelled or set anew") {
  std::string fired;
  std::promise<void> done;
  EventLoop loop;
  std::array<std::optional<Timer>, 5> timers;
  loop.run([&] {
    for (auto& timer : timers) timer.emplace(loop.context());
    const TimePoint time = Clock::now() + 2ms;
    timers[0]->set(time, [&] { fired += 'x'; });
    timers[1]->set(time, [&] {
      fired += 'b';
      timers[2].reset();
    });
    timers[2]->set(time, [&] { fired += 'y'; });
    timers[0]->set(time, [&] { fired += 'c'; });
    timers[3]->set(time - 1ms, [&] { fired += 'a'; });
    timers[4]->set(time + 1ms, [&] { done.set_value(); });
  });
  REQUIRE(done.get_future().wait_for(kPatience) == std::future_status::ready);
  loop.run([&] {
    for (auto& timer : timers) timer.reset();
  });
  CHECK(fired == "abc");
}

TEST_CASE("a stream gives every byte and then the end, when all came at once") {
  for (const size_t size : {1, 271, 272, 273, 544, 1000}) {
    with_stream([size](EventLoop&, Stream& stream, Fd& other) {
      const std::string sent(size, 'x');
      CHECK(send(other.get(), sent.data(), size, 0) == std::ssize(sent));
      other.reset();
      std::string got;
      const TimePoint until = Clock::now() + kPatience;
      while (stream.is_open() && Clock::now() < until) got += stream.receive(until);
      CHECK((got == sent && stream.closed_by_peer() && Clock::now() < until));
    });
  }
}

TEST_CASE("a request that the loop holds up still gets its whole time") {
  with_stream([](EventLoop& loop, Stream& stream, Fd& other) {
    const TimePoint until = Clock::now() + 20ms;
    TimePoint free_at;
    Duration left{};
    loop.post([&] {
      left = until - Clock::now();
      std::this_thread::sleep_until(until);
      CHECK(waiting_in(other).empty());
      free_at = Clock::now();
    });
    stream.send_with_others("ask");
    CHECK(stream.receive(until).empty());
    CHECK(Clock::now() - free_at >= left);
    CHECK(waiting_in(other) == "ask");
  });
}

TEST_CASE("closing a stream ends its wait, and drops a request that has not left") {
  with_stream([](EventLoop& loop, Stream& stream, Fd& other) {
    const TimePoint until = Clock::now() + kPatience;
    loop.post([&] { stream.close(); });
    stream.send_with_others("ask");
    CHECK(stream.receive(until).empty());
    CHECK((Clock::now() < until && waiting_in(other).empty()));
  });
}

}  // namespace io2mqtt::net
