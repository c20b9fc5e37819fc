#include <doctest/doctest.h>

#include "mqtt/mailbox.hpp"
#include "mqtt/quarantine.hpp"
#include "mqtt/window.hpp"

namespace io2mqtt::broker {
namespace {

constexpr TimePoint kFlowStart{1000s};

Outgoing sized_message(const std::string& topic, size_t bytes, int qos = 1, Lane lane = Lane::bulk) {
  return {{topic, std::string(bytes, 'x'), qos}, lane};
}

void hang_up_until_barred(Quarantine& quarantine, const Outgoing& message) {
  int hang_ups = 1;
  while (!quarantine.hung_up(&message, kFlowStart)) REQUIRE(++hang_ups <= 5);
}

}  // namespace

TEST_CASE("a backlog leaves room for results, and both stay below the broker's limit") {
  Window window(20);
  Ticket ticket = 0;
  while (window.room(Lane::bulk) > 0) window.add_message(++ticket, sized_message("event", 100), kFlowStart);
  CHECK(window.room(Lane::live) > 0);
  while (window.takes_acknowledged())
    window.add_message(++ticket, sized_message("result", 9, 1, Lane::live), kFlowStart);
  CHECK(ticket == 19);
  CHECK(window.room(Lane::live) == 0);
  CHECK(Window(1).room(Lane::bulk) == 1);
}

TEST_CASE("state fills only its own lane, and an answer to a later request frees it") {
  Window window(20);
  Ticket ticket = 0;
  window.add_message(++ticket, sized_message("event", 100), kFlowStart);
  while (window.room(Lane::live) > 0)
    window.add_message(++ticket, sized_message("state", 400, 0, Lane::live), kFlowStart);
  CHECK(window.needs_round_trip());
  CHECK(window.room(Lane::bulk) > 0);
  window.add_request(++ticket, kFlowStart + 1s);
  CHECK_FALSE(window.answer({ticket, 0, kFlowStart + 2s}));
  CHECK(window.room(Lane::live) > 0);
  // The event needs an answer of its own.
  CHECK(window.oldest_asked() == kFlowStart);
  CHECK(window.answer({1, 0, kFlowStart + 3s})->message.topic == "event");
  CHECK(window.empty());
}

TEST_CASE("the last message is overdue until Paho has written it or another request follows") {
  Window window(20);
  window.add_message(7, sized_message("state", 10, 0), kFlowStart);
  CHECK(window.overdue_at(6) == kFlowStart + 20ms);
  CHECK_FALSE(window.overdue_at(7));
  window.add_request(8, kFlowStart);
  CHECK_FALSE(window.overdue_at(6));
}

TEST_CASE("a bad line that cuts off different events bars none") {
  Quarantine quarantine;
  for (size_t i = 0; i < 20; ++i) {
    const Outgoing event = sized_message("pump/event", 100 + i / 2);
    CHECK_FALSE(quarantine.hung_up(&event, kFlowStart));
  }
  CHECK(quarantine.is_searching());
  quarantine.steady();
  CHECK_FALSE(quarantine.is_searching());
}

TEST_CASE("a message that the broker always hangs up on is barred for a while") {
  Quarantine quarantine;
  quarantine.taken(500);
  hang_up_until_barred(quarantine, sized_message("a", 9000));
  CHECK(quarantine.bars(sized_message("a", 8990), kFlowStart));
  CHECK_FALSE(quarantine.bars(sized_message("a", 0), kFlowStart));
  CHECK_FALSE(quarantine.bars(sized_message("b", 9000), kFlowStart));
  // A second one that is larger than all that was taken shows that it is the size.
  hang_up_until_barred(quarantine, sized_message("b", 9000));
  CHECK(quarantine.bars(sized_message("c", 9000), kFlowStart));
  CHECK_FALSE(quarantine.bars(sized_message("c", 500), kFlowStart));
  CHECK_FALSE(quarantine.bars(sized_message("a", 9000), kFlowStart + 10min));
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

}  // namespace io2mqtt::broker
