#pragma once

#include <bitset>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

/// As much of Telnet (RFC 854) as a virtual COM port needs. Data is always binary, agreed or not.
namespace io2mqtt::bridge::telnet {

inline constexpr uint8_t kComPortOption = 44;

struct Event {
  enum class Kind : uint8_t {
    data,      ///< For the serial line.
    reply,     ///< To send back as it is.
    com_port,  ///< An RFC 2217 command: its code, then its value.
    agreed,    ///< The client has turned RFC 2217 on.
  };

  Kind kind = Kind::data;
  std::string bytes;
  bool operator==(const Event&) const = default;
};

/// The server's end of one connection.
class Server {
 public:
  /// What to send first.
  std::string greet();
  /// The bytes may be cut anywhere.
  std::vector<Event> feed(std::string_view bytes);

 private:
  enum class State : uint8_t { data, command, option, subnegotiation, subnegotiation_command };

  void step(uint8_t byte, std::vector<Event>& events);
  void begin_command(uint8_t byte, std::vector<Event>& events);
  void negotiate(uint8_t option, std::vector<Event>& events);
  void collect(uint8_t byte);

  State state_ = State::data;
  uint8_t verb_ = 0;
  std::string subnegotiation_;
  std::bitset<256> ours_;    ///< Options that are on, or that we asked for, at this end.
  std::bitset<256> theirs_;  ///< And at the client's.
};

std::string escape(std::string_view data);
/// An RFC 2217 message, from its code and value.
std::string com_port_message(std::string_view bytes);

}  // namespace io2mqtt::bridge::telnet
