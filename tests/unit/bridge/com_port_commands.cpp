#include "bridge/com_port.hpp"

#include <doctest/doctest.h>

#include "bridge/telnet.hpp"
#include "hex.hpp"

namespace io2mqtt::bridge {
namespace {

std::string telnet_replies(telnet::Server& server, const char* bytes) {
  std::string replies;
  for (const telnet::Event& event : server.feed(hex(bytes))) {
    if (event.kind == telnet::Event::Kind::reply) replies += event.bytes;
  }
  return replies;
}

std::string carry_out(const char* bytes, serial::LineControl& control) {
  const com_port::Command command = com_port::parse(hex(bytes)).value();
  com_port::apply(command, control);
  return com_port::answer(command, control);
}

}  // namespace

TEST_CASE("Telnet options are agreed or refused once, so that no exchange goes on for ever") {
  telnet::Server server;
  server.greet();
  CHECK(telnet_replies(server, "FF FD 00  FF FB 00").empty());
  CHECK(telnet_replies(server, "FF FB 2C  FF FB 2C") == hex("FF FD 2C"));
  CHECK(telnet_replies(server, "FF FD 01  FF FE 01") == hex("FF FC 01"));
  CHECK(telnet_replies(server, "FF FC 2C  FF FC 2C") == hex("FF FE 2C"));
}

TEST_CASE("Telnet commands never reach the line") {
  using Sort = telnet::Event::Kind;
  const std::vector<telnet::Event> expected{
      {Sort::data, hex("61 FF 62")}, {Sort::com_port, hex("01 00 00 FF 00")}, {Sort::data, "c"}};
  CHECK(telnet::Server().feed(hex("61 FF FF FF F1 FF FA 18 01 FF F0 62 FF FA 2C 01 00 00 FF FF 00 FF F0 63")) ==
        expected);
}

TEST_CASE("a COM port command is answered with what holds") {
  serial::LineControl control;
  CHECK(carry_out("01 00 00 4B 00", control) == hex("65 00 00 4B 00"));
  CHECK(carry_out("01 00 00 00 00", control) == hex("65 00 00 4B 00"));
  CHECK(carry_out("02 07", control) == hex("66 07"));
  CHECK(carry_out("03 03", control) == hex("67 03"));
  CHECK(carry_out("04 03", control) == hex("68 01"));
  CHECK(serial::line_text(control.settings) == "19200 7E1");

  CHECK(carry_out("05 09", control) == hex("69 09"));
  CHECK(carry_out("05 05", control) == hex("69 05"));
  CHECK(carry_out("05 0A", control) == hex("69 0B"));
  CHECK(carry_out("05 03", control) == hex("69 01"));
  CHECK((!control.dtr && control.rts && control.sends_break));
  CHECK(carry_out("00", control) == hex("64") + "io2mqtt");
  CHECK(!com_port::parse(hex("01 25 80")));
}

TEST_CASE("modem lines are reported with what changed") {
  CHECK(com_port::modem_notice({.cts = true, .carrier = true}, {.carrier = true}, 0xFF) == hex("6B 91"));
  CHECK(com_port::modem_notice({.ring = true}, {}, 0xFF) == hex("6B 40"));
  CHECK(com_port::modem_notice({.dsr = true}, {.ring = true}, 0x0F) == hex("6B 06"));
}

}  // namespace io2mqtt::bridge
