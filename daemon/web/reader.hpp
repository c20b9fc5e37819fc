#pragma once

#include <http_parser.h>

#include <optional>
#include <string>
#include <string_view>

#include "web/message.hpp"

namespace io2mqtt::web {

inline constexpr size_t kMaxHeadBytes = 16 * 1024;

/// Builds one HTTP message from bytes as they come, and holds no more of it than its limits allow.
class MessageReader {
 public:
  enum class Expecting : uint8_t { request, response };

  MessageReader(Expecting expecting, size_t max_body) : max_body_(max_body) {
    http_parser_init(&parser_, expecting == Expecting::request ? HTTP_REQUEST : HTTP_RESPONSE);
  }

  /// Returns how many of the bytes it took: those after the message's end belong to the next one.
  size_t feed(std::string_view bytes);

  bool started() const { return started_; }
  bool has_head() const { return has_head_; }
  bool complete() const { return complete_; }
  /// The answer that a message which cannot be read deserves.
  const std::optional<Response>& refusal() const { return refusal_; }
  const Message& message() const { return message_; }

 private:
  static const http_parser_settings& callbacks();
  int add_to_head(std::string& part, std::string_view bytes);
  void end_header();
  int end_head();
  int check_body_size(uint64_t size);

  http_parser parser_{};
  size_t max_body_;
  size_t head_bytes_ = 0;
  std::string name_;
  std::string value_;
  bool in_value_ = false;
  bool started_ = false;
  bool has_head_ = false;
  bool complete_ = false;
  std::optional<Response> refusal_;
  Message message_;
};

}  // namespace io2mqtt::web
