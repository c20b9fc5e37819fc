// parts: modbus
#include "modbus/rtu.hpp"

#include <cstdlib>

namespace {

using namespace io2mqtt::modbus;
using namespace io2mqtt::modbus::rtu;

void check(std::string_view request, std::string_view heard, bool silent) {
  if (const auto reply = find_reply(request, heard, silent)) {
    const bool inside = reply->data() >= heard.data() && reply->data() + reply->size() <= heard.data() + heard.size();
    const bool answers =
        unit_of(*reply) == unit_of(request) && (function_of(*reply) | 0x80) == (function_of(request) | 0x80);
    if (!inside || !answers || !is_frame(*reply)) std::abort();
  }
  if (const auto found = find_request(heard, silent); found && !is_frame(*found)) std::abort();
}

}  // namespace

/// A request's unit and function, then what the line answers: as it is, and with the CRC that a fuzzer seldom finds.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  if (size < 2) return 0;
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  const std::string_view request = bytes.substr(0, 2);
  const std::string sealed = seal(bytes);
  for (const bool silent : {false, true}) {
    check(request, bytes.substr(2), silent);
    check(request, sealed, silent);
    check(request, std::string(bytes.substr(2, 3)) + sealed, silent);
  }
  if (sealed.size() <= kMaxFrame && !(find_reply(request, sealed, true) && find_request(sealed, true))) std::abort();
  return 0;
}
