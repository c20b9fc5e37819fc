// parts: bridge
#include "bridge/telnet.hpp"

#include <cstdlib>

#include "bridge/com_port.hpp"

namespace {

using namespace io2mqtt;
using namespace io2mqtt::bridge;
using Events = std::vector<telnet::Event>;

Events read_in_pieces(std::string_view bytes, size_t piece) {
  telnet::Server server;
  server.greet();
  Events all;
  for (size_t start = 0; start < bytes.size(); start += piece) {
    for (const telnet::Event& event : server.feed(bytes.substr(start, piece))) {
      if (!all.empty() && all.back().kind == telnet::Event::Kind::data && event.kind == telnet::Event::Kind::data) {
        all.back().bytes += event.bytes;
      } else {
        all.push_back(event);
      }
    }
  }
  return all;
}

bool is_possible(const LineSettings& line) {
  return line.baud >= 300 && line.baud <= 921600 && line.data_bits >= 5 && line.data_bits <= 8 &&
         line.parity <= Parity::space && (line.stop_bits == 1 || line.stop_bits == 2);
}

}  // namespace

/// A stream from an RFC 2217 client. It must mean the same however it is cut, and never set an impossible line.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  if (size == 0) return 0;
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  const Events events = read_in_pieces(bytes, size);
  if (events != read_in_pieces(bytes, 1 + size % 7)) std::abort();
  if (telnet::Server().feed(telnet::escape(bytes)) != Events{{telnet::Event::Kind::data, std::string(bytes)}})
    std::abort();

  serial::LineControl control;
  for (const telnet::Event& event : events) {
    const auto command = event.kind == telnet::Event::Kind::com_port ? com_port::parse(event.bytes) : std::nullopt;
    if (!command) continue;
    com_port::apply(*command, control);
    if (!is_possible(control.settings) || com_port::answer(*command, control).at(0) != event.bytes.at(0) + 100)
      std::abort();
  }
  return 0;
}
