// sources: bridge/mbap.cpp link/serial/rtu.cpp
#include "bridge/mbap.hpp"

#include <cstdlib>

#include "link/serial/rtu.hpp"

/// A stream from a Modbus TCP client. Its messages, written out again, must be the bytes that were taken.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace io2mqtt;
  const std::string_view stream(reinterpret_cast<const char*>(data), size);
  std::string_view rest = stream;
  std::string rewritten;
  for (auto message = mbap::take(rest); message && *message; message = mbap::take(rest)) {
    const std::string_view body = (*message)->body;
    rewritten += mbap::wrap(**message);
    const bool reads = rtu::only_reads(body);
    if (reads && (rtu::function_of(body) == 5 || rtu::function_of(body) == 6)) std::abort();
    if (!rtu::is_frame(rtu::seal(body)) || !body.starts_with(rtu::acknowledge(body))) std::abort();
    if (rtu::function_of(rtu::refuse(body, rtu::Refusal::busy)) < 0x80) std::abort();
  }
  if (rewritten.append(rest) != stream) std::abort();
  return 0;
}
