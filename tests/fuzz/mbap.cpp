// parts: modbus
#include "modbus/mbap.hpp"

#include <cstdlib>

#include "modbus/rtu.hpp"

/// A stream from a Modbus TCP client. Its messages, written out again, must be the bytes that were taken.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace io2mqtt;
  const std::string_view stream(reinterpret_cast<const char*>(data), size);
  std::string_view rest = stream;
  std::string rewritten;
  for (auto message = modbus::mbap::take(rest); message && *message; message = modbus::mbap::take(rest)) {
    const std::string_view body = (*message)->body;
    rewritten += modbus::mbap::wrap(**message);
    const bool reads = modbus::only_reads(body);
    if (reads && (modbus::function_of(body) == 5 || modbus::function_of(body) == 6)) std::abort();
    if (!modbus::rtu::is_frame(modbus::rtu::seal(body)) || !body.starts_with(modbus::acknowledge(body))) std::abort();
    if (modbus::function_of(modbus::refuse(body, modbus::kBusy)) < 0x80) std::abort();
  }
  if (rewritten.append(rest) != stream) std::abort();
  return 0;
}
