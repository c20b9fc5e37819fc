// parts: modbus
#include "modbus/ascii.hpp"

#include <cstdlib>

#include "modbus/body.hpp"
#include "util/text.hpp"

/// A request's unit and function, and then what the line answers: as it is, and as a body that is sealed here.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace io2mqtt::modbus;
  if (size < 3) return 0;
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  std::string body;
  if (const auto frame = ascii::find_reply(bytes, bytes.substr(2), body)) {
    const std::string sealed = ascii::seal(body);
    const size_t digits = sealed.size() - 2;
    if (!io2mqtt::equal_ignoring_case(frame->substr(0, digits), sealed.substr(0, digits))) std::abort();
  }
  const bool found = ascii::find_reply(bytes, ":0" + ascii::seal(bytes), body).has_value();
  if (found != (size <= kMaxBody) || (found && body != bytes)) std::abort();
  return 0;
}
