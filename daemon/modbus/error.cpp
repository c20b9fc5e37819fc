#include "modbus/error.hpp"

#include <fmt/core.h>

#include <array>

#include "util/text.hpp"

namespace io2mqtt::modbus {
namespace {

const char* exception_name(int code) {
  constexpr const char* makers = "the maker's own";
  constexpr std::array names{makers,
                             "illegal function",
                             "illegal data address",
                             "illegal data value",
                             "device failure",
                             "acknowledge",
                             "device busy",
                             "negative acknowledge",
                             "memory parity error",
                             makers,
                             "gateway path unavailable",
                             "gateway target failed to respond"};
  return static_cast<size_t>(code) < names.size() ? names.at(static_cast<size_t>(code)) : makers;
}

}  // namespace

std::string Error::text() const {
  switch (kind) {
    case Kind::expired: return "it waited too long for its turn";
    case Kind::line_busy: return "the line never fell silent";
    case Kind::postponed: return "an earlier request is still unanswered";
    case Kind::timeout: return "no reply";
    case Kind::garbled: return "a garbled reply";
    case Kind::foreign_unit: return fmt::format("a reply from unit {}", code);
    case Kind::exception: return fmt::format("Modbus exception {} ({})", code, exception_name(code));
    default: return code == 0 ? "the connection closed" : fmt::format("the connection closed ({})", error_text(code));
  }
}

}  // namespace io2mqtt::modbus
