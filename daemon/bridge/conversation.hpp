#pragma once

#include <deque>
#include <string>
#include <vector>

#include "serial/guess.hpp"
#include "serial/line.hpp"

namespace io2mqtt::bridge {

/// Follows what one transparent client and the line say to each other, and makes the bridge's one guess at Modbus.
/// Bytes are a request only if they have an RTU request's shape and do not answer what the other side has just asked.
/// Shape alone cannot tell, since the reply to a write may be the same bytes. It has no clock or I/O.
class Conversation {
 public:
  struct Piece {
    std::string_view bytes;
    serial::Guess guess;
  };

  explicit Conversation(const PortConfig& port) : timeout_(port.timeout), pause_(serial::LineTimes(port.line).pause) {}

  // They cut the bytes behind each frame. A frame may have begun in an earlier call.
  std::vector<Piece> from_client(std::string_view bytes, TimePoint now) { return cut(client_, line_, bytes, now); }
  std::vector<Piece> from_line(std::string_view bytes, TimePoint now) { return cut(line_, client_, bytes, now); }

 private:
  struct Request {
    std::string frame;
    TimePoint time;
  };

  struct Side {
    std::deque<std::string> starts;  ///< What it has said since each place where a frame may have begun.
    std::deque<Request> requests;    ///< Its latest, answered or not, oldest first.
    std::string unrepeated;          ///< Its latest bytes, as far as the other side has not said them back.
    TimePoint spoke_at;
  };

  std::vector<Piece> cut(Side& speaker, Side& other, std::string_view bytes, TimePoint now);
  Piece next_piece(Side& speaker, Side& other, std::string_view bytes, TimePoint now);
  bool is_repeat(Side& speaker, Side& other, std::string_view bytes, TimePoint now) const;

  Millis timeout_;
  Duration pause_;
  Side client_;
  Side line_;
};

}  // namespace io2mqtt::bridge
