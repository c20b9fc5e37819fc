#include "modbus/mbap.hpp"

#include <fmt/core.h>

#include "modbus/body.hpp"

namespace io2mqtt::modbus::mbap {

Expected<std::optional<Message>> take(std::string_view& bytes) {
  if (bytes.size() < kHeaderSize) return std::nullopt;
  const size_t length = word_at(bytes, 4);
  if (word_at(bytes, 2) != 0 || length < 2 || length > kMaxBody) {
    return failure(fmt::format(
        "it does not speak Modbus TCP (protocol id {}, length {}); RTU frames need a bridge that is transparent",
        word_at(bytes, 2), length));
  }
  if (bytes.size() < kHeaderSize + length) return std::nullopt;
  const Message message{word_at(bytes, 0), bytes.substr(kHeaderSize, length)};
  bytes.remove_prefix(kHeaderSize + length);
  return message;
}

std::string wrap(const Message& message) {
  std::string frame(kHeaderSize, '\0');
  frame[0] = static_cast<char>(message.transaction >> 8);
  frame[1] = static_cast<char>(message.transaction);
  frame[5] = static_cast<char>(message.body.size());
  frame += message.body;
  return frame;
}

std::optional<std::string_view> find_reply(std::string_view request, std::optional<uint16_t> transaction,
                                           std::string_view heard) {
  while (heard.size() >= kHeaderSize + 2) {
    size_t skipped = 1;
    const std::string_view body = heard.substr(kHeaderSize);
    const size_t length = word_at(heard, 4);
    // Some devices set only one byte of the protocol id to 0, which libmodbus 3.1.6 accepts. The rest of the header
    // must then be right.
    const bool has_own_header = (heard[2] == 0 || heard[3] == 0) && word_at(heard, 0) == transaction &&
                                length == reply_size(function_of(request), body);
    if (word_at(heard, 2) == 0 || has_own_header) {
      const bool function_fits = answers_function(request, function_of(body));
      // Some devices get the header's length wrong, so it counts only where the function gives none.
      const uint8_t function = function_fits ? function_of(request) : function_of(body) & ~kExceptionBit;
      const size_t size = reply_size(function, body).value_or(length);
      const bool is_whole = size >= 2 && size <= kMaxBody && size <= body.size();
      if (function_fits && (transaction ? word_at(heard, 0) == *transaction : size == length)) {
        if (is_whole) return heard.substr(0, kHeaderSize + size);
        if (size >= 2 && size <= kMaxBody) break;
      } else if (is_whole && size == length) {
        // Another request's reply is passed over whole, since its data may look like a header.
        skipped = kHeaderSize + size;
      }
    }
    heard.remove_prefix(skipped);
  }
  return std::nullopt;
}

}  // namespace io2mqtt::modbus::mbap
