#include "link/socket_wire.hpp"

#include <doctest/doctest.h>
#include <fcntl.h>
#include <sys/socket.h>

#include <future>
#include <thread>

#include "link/link_threads.hpp"

namespace io2mqtt {
namespace {

using WireBytes = std::vector<uint8_t>;
constexpr Target kPatientTarget{1, 20s};

/// A wire, and the far end of its socket.
struct Paired {
  explicit Paired(Framing framing) : wire(framing, [this] { return std::move(near); }) {
    std::array<int, 2> ends{};
    REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data()) == 0);
    near.reset(ends[0]);
    far.reset(ends[1]);
    REQUIRE(wire.open());
  }

  WireBytes receive() const {
    WireBytes bytes(300);
    bytes.resize(static_cast<size_t>(std::max<ssize_t>(recv(far.get(), bytes.data(), bytes.size(), 0), 0)));
    return bytes;
  }
  void reply(const WireBytes& bytes) const { send(far.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL); }

  /// Answers the next requests with these, and gives the first request.
  std::future<WireBytes> answer(std::vector<WireBytes> replies) const {
    return std::async(std::launch::async, [this, all = std::move(replies)] {
      std::vector<WireBytes> requests;
      for (const WireBytes& bytes : all) {
        requests.push_back(receive());
        reply(bytes);
      }
      return requests.front();
    });
  }

  Fd near;
  Fd far;
  SocketWire wire;
};

}  // namespace

TEST_CASE("the manuals' worked frames go out and come in as printed") {
  Paired pair(Framing::tcp);
  SUBCASE("four inputs") {
    auto request = pair.answer({{0, 1, 0, 0, 0, 4, 1, 1, 1, 5}});
    std::array<uint16_t, 4> bits{};
    CHECK(pair.wire.read(kPatientTarget, {Table::coil, 100, 4}, bits));
    CHECK(request.get() == WireBytes{0, 1, 0, 0, 0, 6, 1, 1, 0, 0x64, 0, 4});
    CHECK(bits == std::array<uint16_t, 4>{1, 0, 1, 0});
  }
  SUBCASE("one relay") {
    const WireBytes frame{0, 1, 0, 0, 0, 6, 1, 5, 0, 0x68, 0xFF, 0};
    auto request = pair.answer({frame});
    CHECK(pair.wire.write(kPatientTarget, {Table::coil, 104, 1}, std::array<uint16_t, 1>{1}, TimePoint::max()));
    CHECK(request.get() == frame);
  }
}

TEST_CASE("a reply of bits that a heartbeat byte has shifted is not believed") {
  Paired pair(Framing::tcp);
  // What libmodbus sees when the stray byte and both bytes of the transaction id are equal: the byte count as data.
  auto request = pair.answer({{0, 1, 0, 0, 0, 4, 1, 1, 1, 1, 0}, {0, 2, 0, 0, 0, 4, 1, 1, 1, 0}});
  std::array<uint16_t, 1> bit{};
  CHECK(pair.wire.read(kPatientTarget, {Table::coil, 100, 1}, bit));
  CHECK(bit[0] == 0);
}

TEST_CASE("a late RTU reply is not taken for the next request's") {
  Paired pair(Framing::rtu);
  const WireBytes holds_1{1, 3, 2, 0, 1, 0x79, 0x84};
  const WireBytes holds_2{1, 3, 2, 0, 2, 0x39, 0x85};
  std::array<uint16_t, 1> word{};
  CHECK(pair.wire.read({1, 1ms}, {Table::holding, 0, 1}, word).error().kind == WireError::Kind::timeout);
  pair.receive();
  WireBytes glued = holds_1;
  glued.insert(glued.end(), holds_2.begin(), holds_2.end());
  auto request = pair.answer({glued, holds_2});
  CHECK(pair.wire.read({1, 1s}, {Table::holding, 1, 1}, word));
  CHECK(word[0] == 2);
}

TEST_CASE("a write is not sent on a connection that the peer has closed, nor after its deadline") {
  Paired pair(Framing::tcp);
  const std::array<uint16_t, 1> on{1};
  CHECK(pair.wire.write(kPatientTarget, {Table::coil, 104, 1}, on, TimePoint()).error().code == ETIME);
  shutdown(pair.far.get(), SHUT_WR);
  CHECK(pair.wire.write(kPatientTarget, {Table::coil, 104, 1}, on, TimePoint::max()).error().kind ==
        WireError::Kind::unsent);
  CHECK(pair.receive().empty());
}

TEST_CASE("a descriptor that would abort libmodbus is refused") { CHECK_FALSE(Master::attach(1024, Framing::tcp)); }

#ifndef __SANITIZE_THREAD__
TEST_CASE("a link's thread takes one descriptor along into a table of its own") {
  const Fd other(open("/dev/null", O_RDONLY));
  const Fd shared(fcntl(other.get(), F_DUPFD, 200));
  LinkThreads threads;
  int own = 0;
  bool sees_shared = true;
  REQUIRE(threads.start([&] {
    own = leave_descriptor_table_with(shared.get()).get();
    sees_shared = fcntl(shared.get(), F_GETFD) >= 0;
  }));
  REQUIRE(threads.wait(Clock::now() + 20s));
  CHECK(own == 3);
  CHECK_FALSE(sees_shared);
  CHECK(fcntl(shared.get(), F_GETFD) >= 0);
  CHECK(fcntl(other.get(), F_GETFD) >= 0);
}
#endif

}  // namespace io2mqtt
