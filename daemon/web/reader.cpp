#include "web/reader.hpp"

#include <fmt/core.h>

#include "util/text.hpp"

namespace io2mqtt::web {
namespace {

// What a callback returns to the parser.
constexpr int kGoOn = 0;
constexpr int kGiveUp = -1;

constexpr size_t kMaxHeaders = 100;

MessageReader& reader_of(http_parser* parser) { return *static_cast<MessageReader*>(parser->data); }

}  // namespace

size_t MessageReader::feed(std::string_view bytes) {
  if (bytes.empty() || complete_ || refusal_) return 0;
  started_ = true;
  parser_.data = this;
  const size_t taken = http_parser_execute(&parser_, &callbacks(), bytes.data(), bytes.size());
  const auto error = HTTP_PARSER_ERRNO(&parser_);
  if (!complete_ && !refusal_ && error != HPE_OK) {
    refusal_ =
        error_response(400, "bad_request", fmt::format("this is not plain HTTP: {}", http_errno_description(error)));
  }
  return taken;
}

const http_parser_settings& MessageReader::callbacks() {
  static constexpr http_parser_settings settings{
      .on_url =
          [](http_parser* parser, const char* at, size_t size) {
            MessageReader& self = reader_of(parser);
            return self.add_to_head(self.message_.target, {at, size});
          },
      .on_header_field =
          [](http_parser* parser, const char* at, size_t size) {
            MessageReader& self = reader_of(parser);
            self.end_header();
            return self.add_to_head(self.name_, {at, size});
          },
      .on_header_value =
          [](http_parser* parser, const char* at, size_t size) {
            MessageReader& self = reader_of(parser);
            self.in_value_ = true;
            return self.add_to_head(self.value_, {at, size});
          },
      .on_headers_complete = [](http_parser* parser) { return reader_of(parser).end_head(); },
      .on_body =
          [](http_parser* parser, const char* at, size_t size) {
            MessageReader& self = reader_of(parser);
            if (self.check_body_size(uint64_t{self.message_.body.size()} + size) == kGiveUp) return kGiveUp;
            self.message_.body.append(at, size);
            return kGoOn;
          },
      .on_message_complete =
          [](http_parser* parser) {
            reader_of(parser).complete_ = true;
            http_parser_pause(parser, 1);
            return kGoOn;
          },
  };
  return settings;
}

int MessageReader::add_to_head(std::string& part, std::string_view bytes) {
  head_bytes_ += bytes.size();
  if (head_bytes_ > kMaxHeadBytes || message_.headers.size() >= kMaxHeaders) {
    refusal_ = error_response(&part == &message_.target ? 414 : 431, "too_large",
                              fmt::format("the address and the headers may take {} KiB, in at most {} headers",
                                          kMaxHeadBytes / 1024, kMaxHeaders));
    return kGiveUp;
  }
  part += bytes;
  return kGoOn;
}

void MessageReader::end_header() {
  if (!in_value_) return;
  // What follows a chunked body are trailers, which must not pass for headers.
  if (!has_head_) {
    const auto [entry, is_new] = message_.headers.try_emplace(to_lower(name_));
    if (!is_new) entry->second += ',';
    entry->second += trim(value_);
  }
  name_.clear();
  value_.clear();
  in_value_ = false;
}

int MessageReader::end_head() {
  end_header();
  has_head_ = true;
  message_.status = static_cast<int>(parser_.status_code);
  if (parser_.type == HTTP_REQUEST) message_.method = http_method_str(static_cast<http_method>(parser_.method));
  message_.keep_alive = http_should_keep_alive(&parser_) != 0 && parser_.upgrade == 0;
  return (parser_.flags & F_CONTENTLENGTH) != 0 ? check_body_size(parser_.content_length) : kGoOn;
}

int MessageReader::check_body_size(uint64_t size) {
  if (size <= max_body_) return kGoOn;
  refusal_ = error_response(413, "bad_payload", fmt::format("the body is larger than {} KiB", max_body_ / 1024));
  return kGiveUp;
}

}  // namespace io2mqtt::web
