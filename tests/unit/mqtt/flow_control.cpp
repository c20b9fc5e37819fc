#include <doctest/doctest.h>

#include "mqtt/client/hang_up_filter.hpp"
#include "mqtt/client/liveness.hpp"
#include "mqtt/client/mailbox.hpp"
#include "mqtt/client/retry_queue.hpp"
#include "mqtt/client/send_window.hpp"
#include "mqtt/client/subscriptions.hpp"

namespace io2mqtt::mqtt::client {
namespace {

constexpr TimePoint kFlowStart{1000s};

Outgoing sized_message(const std::string& topic, size_t bytes, int qos = 1, Priority priority = Priority::bulk) {
  return {{topic, std::string(bytes, 'x'), qos}, priority};
}

/// Fills the window with events and answers each after `delay`. Returns how many went.
size_t send_one_window(SendWindow& window, Duration delay) {
  RequestId count = 0;
  while (window.room(Priority::bulk) > 0) window.add_message(++count, sized_message("event", 100), kFlowStart);
  for (RequestId id = 1; id <= count; ++id) window.answer({id, 0, kFlowStart + delay});
  return count;
}

void hang_up_until_blocked(HangUpFilter& filter, Outgoing message) {
  message.message.retained = true;
  int hang_ups = 1;
  while (!filter.hung_up(&message, kFlowStart)) REQUIRE(++hang_ups <= 5);
}

}  // namespace

TEST_CASE("a backlog leaves room for results, and both stay below the broker's limit") {
  SendWindow window(20);
  send_one_window(window, 1ms);
  send_one_window(window, 1ms);
  RequestId id = 0;
  while (window.room(Priority::bulk) > 0) window.add_message(++id, sized_message("event", 100), kFlowStart);
  CHECK(window.room(Priority::live) > 0);
  while (window.takes_acknowledged())
    window.add_message(++id, sized_message("result", 9, 1, Priority::live), kFlowStart);
  CHECK(id == 19);
  CHECK(window.room(Priority::live) == 0);
  CHECK(SendWindow(1).room(Priority::bulk) == 1);
}

TEST_CASE("state fills only its own lane, and an answer to a later request frees it") {
  SendWindow window(20);
  RequestId id = 0;
  window.add_message(++id, sized_message("event", 100), kFlowStart);
  while (window.room(Priority::live) > 0)
    window.add_message(++id, sized_message("state", 400, 0, Priority::live), kFlowStart);
  CHECK(window.needs_round_trip());
  CHECK(window.room(Priority::bulk) > 0);
  window.add_request(++id, kFlowStart + 1s);
  CHECK_FALSE(window.answer({id, 0, kFlowStart + 2s}));
  CHECK(window.room(Priority::live) > 0);
  // The event needs an answer of its own.
  CHECK(window.oldest_asked() == kFlowStart);
  CHECK(window.answer({1, 0, kFlowStart + 3s})->message.topic == "event");
  CHECK(window.empty());
}

TEST_CASE("the last message is overdue until Paho has written it or another request follows") {
  SendWindow window(20);
  window.add_message(7, sized_message("state", 10, 0), kFlowStart);
  CHECK(window.overdue_at(6) == kFlowStart + 20ms);
  CHECK_FALSE(window.overdue_at(7));
  window.add_request(8, kFlowStart);
  CHECK_FALSE(window.overdue_at(6));
}

TEST_CASE("the window grows on a fast line, however far the broker is, and shrinks on a slow one") {
  SendWindow window(1000);
  CHECK(send_one_window(window, 600ms) == 8);
  for (int i = 0; i < 3; ++i) send_one_window(window, 600ms);
  CHECK(send_one_window(window, 10s) == 40);
  CHECK(send_one_window(window, 600ms) == 4);
}

TEST_CASE("without QoS 1, an event is done when a later request is answered") {
  SendWindow window(20);
  bool done = false;
  Outgoing event = sized_message("event", 100, 0);
  event.done = [&](bool taken) { done = taken; };
  window.add_request(1, kFlowStart);
  window.add_message(2, event, kFlowStart);
  CHECK(window.needs_confirmation());
  window.add_request(3, kFlowStart);
  window.answer({1, 0, kFlowStart});
  CHECK_FALSE(done);
  window.answer({3, 0, kFlowStart});
  CHECK(done);
}

TEST_CASE("a connection is alive while a large message may be on its way, or TCP makes progress") {
  SendWindow window(20);
  Liveness liveness(5s);
  CHECK(liveness.deadline(window) == TimePoint::max());
  SUBCASE("a large message") {
    window.add_message(1, sized_message("discovery", 23'000), kFlowStart);
    CHECK(liveness.deadline(window) > kFlowStart + 25s);
    CHECK(liveness.deadline(window) < kFlowStart + 27s);
    // A traffic shaper lets it pass at once, and holds back the next request.
    window.answer({1, 0, kFlowStart + 1ms});
    REQUIRE(window.needs_round_trip());
    window.add_request(2, kFlowStart + 2ms);
    CHECK(liveness.deadline(window) > kFlowStart + 25s);
    window.answer({2, 0, kFlowStart + 6s});
    window.add_request(3, kFlowStart + 6s);
    CHECK(liveness.deadline(window) == kFlowStart + 11s);
  }
  SUBCASE("progress") {
    window.add_request(1, kFlowStart);
    liveness.note_sent(window, {1000, 500}, kFlowStart + 1s);
    liveness.note_sent(window, {1500, 90}, kFlowStart + 4s);
    CHECK(liveness.deadline(window) == kFlowStart + 9s);
    // A frozen broker's kernel acknowledges what is written later.
    liveness.note_sent(window, {1590, 30}, kFlowStart + 8s);
    CHECK(liveness.deadline(window) == kFlowStart + 9s);
  }
  SUBCASE("but not when it skips a request") {
    window.add_request(1, kFlowStart);
    window.add_request(2, kFlowStart + 1s);
    window.add_request(3, kFlowStart + 30s);
    window.answer({2, 0, kFlowStart + 40s});
    CHECK_FALSE(liveness.has_skipped_a_request(window));
    window.answer({3, 0, kFlowStart + 40s});
    CHECK(liveness.has_skipped_a_request(window));
  }
}

TEST_CASE("a refusal that may pass is tried again for 30 s, and a quota for as long as it lasts") {
  const auto count_tries = [](int code, Priority priority) {
    RetryQueue queue;
    Outgoing message = sized_message("event", 100, 1, priority);
    TimePoint now = kFlowStart;
    int tries = 1;
    for (; tries < 100 && queue.add(message, code, now); ++tries) {
      CHECK(queue.holds_events() == (priority == Priority::bulk));
      CHECK(queue.take_due(now).empty());
      now = queue.due();
      message = queue.take_due(now).at(0);
    }
    return tries;
  };
  CHECK(count_tries(0x80, Priority::bulk) == 31);
  CHECK(count_tries(0x83, Priority::live) == 31);
  CHECK(count_tries(0x97, Priority::live) == 31);
  CHECK(count_tries(0x97, Priority::bulk) == 100);
  CHECK(count_tries(0x87, Priority::bulk) == 1);
}

TEST_CASE("a refused `online` is not sent again after a newer `offline`") {
  RetryQueue queue;
  Outgoing online{{"io/a/availability", "online", 1, true}};
  REQUIRE(queue.add(online, 0x80, kFlowStart));
  queue.supersede("io/a/availability");
  CHECK(queue.take_due(kFlowStart + 1min).empty());
}

TEST_CASE("a refused subscription is a problem until it is granted") {
  std::vector<std::string> asked;
  const auto request = [&](const std::string& filter) {
    asked.push_back(filter);
    return static_cast<RequestId>(asked.size());
  };
  Subscriptions subscriptions(request, request);
  subscriptions.set({"io/+/set", "io/gateway/info"});
  subscriptions.connected(true);
  subscriptions.take_answer({1, 0x87, kFlowStart});
  subscriptions.take_answer({2, 0, kFlowStart});
  CHECK(subscriptions.are_answered());
  CHECK(subscriptions.problem().find("io/+/set") != std::string::npos);
  subscriptions.retry_if_due(subscriptions.due());
  CHECK(asked.at(2) == "io/+/set");
  subscriptions.take_answer({3, 0, kFlowStart});
  CHECK(subscriptions.problem() == "");

  asked.clear();
  subscriptions.disconnected();
  subscriptions.connected(false);
  CHECK(asked == std::vector<std::string>{"io/gateway/info"});
}

TEST_CASE("a bad line that cuts off different events bars none") {
  HangUpFilter filter;
  for (size_t i = 0; i < 20; ++i) {
    const Outgoing event = sized_message("pump/event", 100 + i / 2);
    CHECK_FALSE(filter.hung_up(&event, kFlowStart));
  }
  CHECK(filter.is_searching());
  filter.steady();
  CHECK_FALSE(filter.is_searching());
}

TEST_CASE("a message that the broker always hangs up on is barred for a while") {
  HangUpFilter filter;
  filter.taken(500);
  hang_up_until_blocked(filter, sized_message("a", 9000));
  CHECK(filter.blocks(sized_message("a", 8990), kFlowStart));
  CHECK_FALSE(filter.blocks(sized_message("a", 0), kFlowStart));
  CHECK_FALSE(filter.blocks(sized_message("b", 9000), kFlowStart));
  // A second one that is larger than all that was taken shows that it is the size.
  hang_up_until_blocked(filter, sized_message("b", 9000));
  CHECK(filter.blocks(sized_message("c", 9000), kFlowStart));
  CHECK_FALSE(filter.blocks(sized_message("c", 500), kFlowStart));
  CHECK_FALSE(filter.blocks(sized_message("a", 9000), kFlowStart + 10min));
}

TEST_CASE("a broker that hangs up on an event for some seconds costs none") {
  HangUpFilter filter;
  const Outgoing event = sized_message("pump/event", 100);
  TimePoint now = kFlowStart;
  for (const Duration block : {1min, 10min}) {
    const TimePoint began = now;
    while (!filter.hung_up(&event, now)) now += 1s;
    CHECK(now >= began + 20s);
    CHECK(filter.blocks(event, now + block - 1s));
    now += block;
    CHECK_FALSE(filter.blocks(event, now));
  }
}

TEST_CASE("full queues drop their oldest and count it, and bus bytes do not outlast a session") {
  Mailbox mailbox;
  for (int i = 0; i < 100; ++i) mailbox.push_reply({std::to_string(i), std::string(60'000, 'x')});
  const uint64_t dropped = mailbox.status().dropped;
  CHECK(dropped > 0);
  CHECK(mailbox.pop_reply()->module == std::to_string(dropped));

  mailbox.push_bus_bytes({"line", "before"});
  mailbox.set_status({.connected = true});
  mailbox.push_bus_bytes({"line", "sent"});
  mailbox.push_bus_bytes({"line", "left"});
  CHECK(mailbox.pop_bus_bytes()->payload == "sent");
  mailbox.set_status({.connected = false});
  CHECK_FALSE(mailbox.pop_bus_bytes());
  CHECK(mailbox.status().dropped == dropped + 2);
}

TEST_CASE("stopping gives up on a thread that hangs, and no handler runs afterwards") {
  Mailbox mailbox;
  CHECK_FALSE(mailbox.stop(Clock::now() + 10ms));
  bool called = false;
  mailbox.call_handler([&] { called = true; });
  CHECK_FALSE(called);
  mailbox.set_finished();
  CHECK(mailbox.stop(Clock::now()));
}

}  // namespace io2mqtt::mqtt::client
