// parts: modbus
#include <cstdlib>

#include "modbus/body.hpp"
#include "modbus/unanswered.hpp"

namespace {

using namespace io2mqtt;
using namespace io2mqtt::modbus;

/// Two requests are waiting, and every frame that is found must lie in the bytes and be taken once.
void search(const Request& first, const Request& second, std::string heard, bool silent) {
  Unanswered unanswered;
  unanswered.begin(first, 1s, {.clears = true});
  unanswered.note_sent(first.transaction, TimePoint());
  unanswered.begin(second, 1s, {});
  unanswered.note_sent(second.transaction, TimePoint());
  int answers = 0;
  for (std::string body; const auto match = unanswered.take_reply(heard, silent, true, TimePoint(), body);) {
    if (match->begin >= match->end || match->end > heard.size() || body.size() < 2) std::abort();
    if (match->fits_query && (!answers_function(second.body, function_of(body)) || ++answers > 2)) std::abort();
    heard.erase(0, match->end);
  }
}

}  // namespace

/// The framing, two requests of six bytes, and then what is heard: as it is, and with a sound frame after it.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  if (size < 13) return 0;
  const std::string bytes(reinterpret_cast<const char*>(data), size);
  const auto framing = static_cast<Framing>(data[0] % 3);
  const bool numbered = framing == Framing::tcp && (data[0] & 4) != 0;
  const Request first{bytes.substr(1, 6), framing, 1, numbered};
  const Request second{bytes.substr(7, 6), framing, 2, numbered};
  const std::string rest = bytes.substr(13);
  const std::string sound = frame_of({second.body.substr(0, 2) + rest.substr(0, 200), framing, 2});
  for (const bool silent : {false, true}) {
    search(first, second, rest, silent);
    search(first, second, rest + sound, silent);
  }
  return 0;
}
