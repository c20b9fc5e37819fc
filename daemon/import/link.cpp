#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "config/values.hpp"
#include "import/hub.hpp"
#include "util/text.hpp"

namespace io2mqtt::importer {
namespace {

constexpr double kLongestWaitMs = 60000;
constexpr uint16_t kModbusPort = 502;

int64_t read_wait_ms(Mapping& keys, std::string_view key, double unit_ms, double usual) {
  double value = usual;
  try {
    value = keys.number(key).value_or(usual);
  } catch (const MissingSecret& error) {
    keys.note(key, fmt::format("{}, so {} has its default, {}", error.what(), key, usual));
  }
  if (value < 0) throw keys.wrong(key, "0 or more");
  if (value * unit_ms > kLongestWaitMs) keys.note(key, fmt::format("{} is now 60 s, the longest", key));
  return std::llround(std::min(value * unit_ms, kLongestWaitMs));
}

void read_network(Mapping& keys, Hub& hub, HubLink& link) {
  const auto host = config::parse_host(required(keys.text("host"), "host"));
  if (!host) throw keys.wrong("host", "a host name or an IP address");
  link.module["host"] = *host;
  try {
    link.module["port"] = keys.whole("port", 1, 65535).value_or(kModbusPort);
  } catch (const MissingSecret& error) {
    keys.note("port", fmt::format(R"({}, so port {} is assumed; check "port")", error.what(), kModbusPort));
    link.module["port"] = kModbusPort;
    hub.address_assumed = true;
  }
}

void read_serial(Mapping& keys, HubLink& link) {
  const std::string port = required(keys.text("port"), "port");
  const std::string_view framing = keys.word("method", {"rtu", "ascii"}).value_or("rtu");
  // pySerial takes this for a serial server that passes bytes on as they are.
  constexpr std::string_view socket = "socket://";
  if (port.starts_with(socket)) {
    const auto server = config::parse_host_and_port(port.substr(socket.size()), kModbusPort);
    if (!server) throw keys.wrong("port", "socket://HOST:PORT");
    link.module = {{"host", server->host}, {"port", server->port}, {"framing", framing}};
    for (const char* key : {"baudrate", "bytesize", "parity", "stopbits"}) keys.drop(key, "the serial server sets it");
    return;
  }
  if (!port.starts_with('/')) throw keys.wrong("port", "the path of a device, such as /dev/ttyUSB0");
  const std::string_view parity = keys.word("parity", {"N", "E", "O"}).value_or("N");
  link.bus = Json{{"device", port},
                  {"baud", required(keys.whole("baudrate", 1, INT32_MAX), "baudrate")},
                  {"data_bits", keys.whole("bytesize", 5, 8).value_or(8)},
                  {"parity", parity == "N"   ? "none"
                             : parity == "E" ? "even"
                                             : "odd"},
                  {"stop_bits", keys.whole("stopbits", 1, 2).value_or(1)}};
  if (framing != "rtu") link.module["framing"] = framing;
}

HubLink link_of(Mapping& keys, Hub& hub) {
  HubLink link;
  const std::string_view type = required(keys.word("type", {"tcp", "rtuovertcp", "serial", "udp"}), "type");
  if (type == "udp") throw Unusable("io2mqtt does not poll over UDP; most such devices also speak Modbus TCP");
  if (type == "serial") {
    read_serial(keys, link);
  } else {
    read_network(keys, hub, link);
    if (type == "rtuovertcp") link.module["framing"] = "rtu";
  }
  Json& line = link.bus ? *link.bus : link.module;
  line["timeout_ms"] = std::max<int64_t>(read_wait_ms(keys, "timeout", 1000, 3), 1);
  const int64_t gap = read_wait_ms(keys, "message_wait_milliseconds", 1, type == "serial" ? 30 : 0);
  if (gap > 0) line["gap_ms"] = gap;
  if (const int64_t delay = read_wait_ms(keys, "delay", 1000, 0); delay > 0) {
    link.module["connect_delay_ms"] = delay;
    keys.note("delay", R"(delay is now "connect_delay_ms", which passes after each connect, not only after the start)");
  }
  return link;
}

}  // namespace

void read_link(Mapping& keys, Hub& hub) {
  try {
    hub.link = link_of(keys, hub);
  } catch (const Unusable& error) {
    keys.reading().notes.left_out(hub.where, "the connection of the hub " + quote(hub.name), error.what());
    return;
  }
  for (const char* key : {"retries", "retry_on_empty", "close_comm_on_error"}) {
    keys.drop(key, "io2mqtt asks again and reconnects by itself");
  }
  keys.list_unused_keys();
}

}  // namespace io2mqtt::importer
