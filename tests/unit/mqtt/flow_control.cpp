#include <doctest/doctest.h>

#include "mqtt/client/hang_up_filter.hpp"
#include "mqtt/client/mailbox.hpp"
#include "mqtt/client/send_window.hpp"

namespace io2mqtt::mqtt::client {
namespace {

constexpr TimePoint kFlowStart{1000s};

Outgoing sized_message(const std::string& topic, size_t bytes, int qos = 1, Priority priority = Priority::bulk) {
  return {{topic, std::string(bytes, 'x'), qos}, priority};
}

void hang_up_until_blocked(HangUpFilter& filter, const Outgoing& message) {
  int hang_ups = 1;
  while (!filter.hung_up(&message, kFlowStart)) REQUIRE(++hang_ups <= 5);
}

}  // namespace

TEST_CASE("a backlog leaves room for results, and both stay below the broker's limit") {
  SendWindow window(20);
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
