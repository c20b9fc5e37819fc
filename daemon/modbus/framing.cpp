#include "modbus/framing.hpp"

#include "modbus/ascii.hpp"
#include "modbus/mbap.hpp"
#include "modbus/rtu.hpp"

namespace io2mqtt::modbus {

std::string frame_of(const Request& request) {
  switch (request.framing) {
    case Framing::tcp: return mbap::wrap({request.transaction, request.body});
    case Framing::rtu: return rtu::seal(request.body);
    default: return ascii::seal(request.body);
  }
}

std::optional<FoundReply> find_reply(const Request& request, std::string_view heard, bool silent,
                                     std::string& scratch) {
  const auto found = [&](std::string_view frame, std::string_view body) {
    const auto begin = static_cast<size_t>(frame.data() - heard.data());
    return FoundReply{begin, begin + frame.size(), body};
  };
  if (request.framing == Framing::tcp) {
    const auto transaction = request.numbered ? std::optional(request.transaction) : std::nullopt;
    if (const auto frame = mbap::find_reply(request.body, transaction, heard)) {
      return found(*frame, frame->substr(mbap::kHeaderSize));
    }
  } else if (request.framing == Framing::rtu) {
    if (const auto frame = rtu::find_reply(request.body, heard, silent)) return found(*frame, rtu::body_of(*frame));
  } else if (const auto frame = ascii::find_reply(request.body, heard, scratch)) {
    return found(*frame, scratch);
  }
  return std::nullopt;
}

}  // namespace io2mqtt::modbus
