#include "bridge/mbap.hpp"

#include <fmt/core.h>

#include "link/serial/rtu.hpp"

namespace io2mqtt::mbap {
namespace {

constexpr size_t kHeaderSize = 6;

uint16_t word_at(std::string_view bytes, size_t index) {
  return static_cast<uint16_t>(rtu::byte_at(bytes, index) << 8 | rtu::byte_at(bytes, index + 1));
}

std::string word_bytes(size_t word) { return {static_cast<char>(word >> 8), static_cast<char>(word & 0xFF)}; }

}  // namespace

Expected<std::optional<Message>> take(std::string_view& bytes) {
  if (bytes.size() < kHeaderSize) return std::nullopt;
  const size_t length = word_at(bytes, 4);
  if (word_at(bytes, 2) != 0 || length < 2 || length > rtu::kMaxFrame - 2) {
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
  return (word_bytes(message.transaction) + word_bytes(0) + word_bytes(message.body.size())).append(message.body);
}

}  // namespace io2mqtt::mbap
