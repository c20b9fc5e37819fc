#include "bridge/telnet.hpp"

namespace io2mqtt::bridge::telnet {
namespace {

constexpr uint8_t kEnd = 240;
constexpr uint8_t kBegin = 250;
constexpr uint8_t kWill = 251;
constexpr uint8_t kWont = 252;
constexpr uint8_t kDo = 253;
constexpr uint8_t kDont = 254;
constexpr uint8_t kIac = 255;

constexpr uint8_t kBinary = 0;
constexpr uint8_t kSuppressGoAhead = 3;

/// Only a signature can be longer, and ours is not to read it.
constexpr size_t kMaxSubnegotiation = 64;

std::string sequence(std::initializer_list<uint8_t> bytes) { return {bytes.begin(), bytes.end()}; }

void add_data(uint8_t byte, std::vector<Event>& events) {
  if (events.empty() || events.back().kind != Event::Kind::data) events.emplace_back();
  events.back().bytes += static_cast<char>(byte);
}

}  // namespace

std::string Server::greet() {
  ours_.set(kBinary).set(kSuppressGoAhead);
  theirs_.set(kBinary);
  return sequence({kIac, kWill, kBinary, kIac, kDo, kBinary, kIac, kWill, kSuppressGoAhead});
}

std::vector<Event> Server::feed(std::string_view bytes) {
  std::vector<Event> events;
  for (const char byte : bytes) step(static_cast<uint8_t>(byte), events);
  return events;
}

void Server::step(uint8_t byte, std::vector<Event>& events) {
  switch (state_) {
    case State::data:
      if (byte != kIac) return add_data(byte, events);
      state_ = State::command;
      return;
    case State::command: return begin_command(byte, events);
    case State::option: state_ = State::data; return negotiate(byte, events);
    case State::subnegotiation:
      if (byte != kIac) return collect(byte);
      state_ = State::subnegotiation_command;
      return;
    case State::subnegotiation_command:
      if (byte == kIac) return collect(byte);
      if (byte == kEnd && subnegotiation_.size() > 1 && subnegotiation_.front() == kComPortOption) {
        events.push_back({Event::Kind::com_port, subnegotiation_.substr(1)});
      }
      return begin_command(byte, events);
  }
}

void Server::begin_command(uint8_t byte, std::vector<Event>& events) {
  state_ = State::data;
  if (byte == kIac) {
    add_data(byte, events);
  } else if (byte == kBegin) {
    state_ = State::subnegotiation;
    subnegotiation_.clear();
  } else if (byte >= kWill) {
    state_ = State::option;
    verb_ = byte;
  }
}

void Server::collect(uint8_t byte) {
  state_ = State::subnegotiation;
  if (subnegotiation_.size() < kMaxSubnegotiation) subnegotiation_ += static_cast<char>(byte);
}

void Server::negotiate(uint8_t option, std::vector<Event>& events) {
  const bool about_us = verb_ == kDo || verb_ == kDont;
  const bool wanted = verb_ == kDo || verb_ == kWill;
  auto& side = about_us ? ours_ : theirs_;
  // To confirm what already holds would start an endless exchange.
  if (side[option] == wanted) return;
  const bool on = wanted && (option == kBinary || option == kSuppressGoAhead || option == kComPortOption);
  side[option] = on;
  const uint8_t yes = about_us ? kWill : kDo;
  const uint8_t no = about_us ? kWont : kDont;
  events.push_back({Event::Kind::reply, sequence({kIac, on ? yes : no, option})});
  if (on && option == kComPortOption) events.push_back({Event::Kind::agreed});
}

std::string escape(std::string_view data) {
  std::string escaped;
  escaped.reserve(data.size());
  for (const char byte : data) escaped.append(static_cast<uint8_t>(byte) == kIac ? 2 : 1, byte);
  return escaped;
}

std::string com_port_message(std::string_view bytes) {
  return sequence({kIac, kBegin, kComPortOption}) + escape(bytes) + sequence({kIac, kEnd});
}

}  // namespace io2mqtt::bridge::telnet
