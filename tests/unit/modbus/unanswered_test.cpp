#include "modbus/unanswered.hpp"

#include <doctest/doctest.h>

#include "hex.hpp"
#include "modbus/rtu.hpp"

namespace io2mqtt::modbus {
namespace {

using Step = Unanswered::Step;
using Asker = Unanswered::Asker;

constexpr const char* kReadA = "01 03 00 0A 00 01";
constexpr const char* kReadB = "01 03 00 0B 00 01";
constexpr const char* kWrite = "01 06 00 0A 00 01";
constexpr const char* kOne = "01 03 02 00 01";
constexpr const char* kTwo = "01 03 02 00 02";
constexpr const char* kThree = "01 03 02 00 03";

/// Tells Unanswered what happens on an RTU line, as Exchanger does.
struct RtuLine {
  void ask(const char* request, Unanswered::Purpose purpose = {Asker::gateway}) {
    now += 2s;
    unanswered.begin({hex(request), Framing::rtu}, 1s, purpose);
    unanswered.note_sent(0, now);
  }
  void ask_again() { unanswered.note_sent(0, now); }
  void time_out() { unanswered.end(failure(Error{Error::Kind::timeout}), now += 1s); }

  Step hear(const char* body) {
    const auto match = unanswered.take_reply(rtu::seal(hex(body)), true, true, now += 10ms, reply);
    REQUIRE((match && match->fits_query));
    return judge(true);
  }
  Step judge(bool is_new) {
    const Step step = unanswered.judge(reply, is_new, 5ms, now).step;
    if (step == Step::accept) unanswered.end(std::string_view(reply), now);
    return step;
  }
  /// Gets past the unit's first reply.
  void start() {
    ask(kReadA);
    REQUIRE(hear(kOne) == Step::listen);
    REQUIRE(judge(false) == Step::accept);
  }

  Unanswered unanswered;
  TimePoint now{1000s};
  std::string reply;
};

}  // namespace

TEST_CASE_FIXTURE(RtuLine, "only the first reply of a unit is waited on and read again") {
  start();
  CHECK(unanswered.advises_second_read());
  CHECK(unanswered.is_empty());
  ask(kReadA);
  CHECK(hear(kTwo) == Step::accept);
  CHECK_FALSE(unanswered.advises_second_read());
}

TEST_CASE_FIXTURE(RtuLine, "a reply that equals another read's last one is doubted, unless somebody waits for it") {
  start();
  SUBCASE("in a poll") {
    ask(kReadB);
    CHECK(hear(kOne) == Step::ask_again);
  }
  SUBCASE("in an urgent read") {
    ask(kReadB, {.asker = Asker::gateway, .urgent = true});
    CHECK(hear(kOne) == Step::accept);
  }
}

TEST_CASE_FIXTURE(RtuLine, "after a timeout a read is repeated until two replies agree") {
  start();
  ask(kReadA);
  time_out();
  ask(kReadB);
  CHECK(hear(kTwo) == Step::ask_again);
  ask_again();
  CHECK(hear(kThree) == Step::ask_again);
  ask_again();
  CHECK(hear(kThree) == Step::accept);
}

TEST_CASE_FIXTURE(RtuLine, "an exception that may be an earlier write's is not given as this write's") {
  ask(kWrite);
  time_out();
  ask(kWrite);
  CHECK(hear("01 86 04") == Step::listen);
  SUBCASE("when its own reply follows") { CHECK(hear(kWrite) == Step::accept); }
  SUBCASE("when nothing follows") { CHECK(judge(false) == Step::give_up); }
}

}  // namespace io2mqtt::modbus
