#include "modbus/ascii.hpp"

#include <charconv>

#include "modbus/body.hpp"

namespace io2mqtt::modbus::ascii {
namespace {

uint8_t sum_of(std::string_view bytes) {
  uint8_t sum = 0;
  for (const char byte : bytes) sum += static_cast<uint8_t>(byte);
  return sum;
}

/// False unless the digits are a body and its checksum.
bool unseal(std::string_view digits, std::string& body) {
  if (digits.size() % 2 != 0 || digits.size() < 6 || digits.size() > 2 * (kMaxBody + 1)) return false;
  body.clear();
  for (size_t at = 0; at < digits.size(); at += 2) {
    uint8_t byte = 0;
    const char* const end = digits.data() + at + 2;
    if (std::from_chars(digits.data() + at, end, byte, 16).ptr != end) return false;
    body += static_cast<char>(byte);
  }
  if (sum_of(body) != 0) return false;
  body.pop_back();
  return true;
}

}  // namespace

std::string seal(std::string_view body) {
  constexpr std::string_view digits = "0123456789ABCDEF";
  std::string frame = ":";
  const auto append = [&](uint8_t byte) { frame.append({digits[byte >> 4], digits[byte & 0xF]}); };
  for (const char byte : body) append(static_cast<uint8_t>(byte));
  append(static_cast<uint8_t>(-sum_of(body)));
  return frame + "\r\n";
}

std::optional<std::string_view> find_reply(std::string_view request, std::string_view heard, std::string& body) {
  for (size_t start = heard.find(':'); start != std::string_view::npos; start = heard.find(':', start + 1)) {
    const size_t end = heard.find('\n', start);
    if (end == std::string_view::npos) break;
    std::string_view digits = heard.substr(start + 1, end - start - 1);
    if (digits.ends_with('\r')) digits.remove_suffix(1);
    if (unseal(digits, body) && body.size() > 2 && unit_of(body) == unit_of(request) &&
        answers_function(request, function_of(body))) {
      return heard.substr(start, end + 1 - start);
    }
  }
  return std::nullopt;
}

}  // namespace io2mqtt::modbus::ascii
