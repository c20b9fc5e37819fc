#include "link/wire.hpp"

#include <fmt/core.h>

#include <array>

#include "util/text.hpp"

namespace io2mqtt {

std::string WireError::text() const {
  constexpr std::array exceptions{"unknown",
                                  "illegal function",
                                  "illegal data address",
                                  "illegal data value",
                                  "device failure",
                                  "acknowledge",
                                  "device busy",
                                  "negative acknowledge",
                                  "memory parity error",
                                  "unknown",
                                  "gateway path unavailable",
                                  "gateway target failed to respond"};
  switch (kind) {
    case Kind::timeout: return "no reply";
    case Kind::garbled: return "a garbled reply";
    case Kind::exception:
      return fmt::format("Modbus exception {} ({})", code, exceptions.at(static_cast<size_t>(code)));
    default: return code == 0 ? "the connection closed" : fmt::format("the connection closed ({})", error_text(code));
  }
}

}  // namespace io2mqtt
