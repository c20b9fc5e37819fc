// sources: web/access.cpp web/message.cpp web/reader.cpp
#include <cstdint>
#include <cstdlib>

#include "web/access.hpp"
#include "web/reader.hpp"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  namespace web = io2mqtt::web;
  constexpr size_t max_body = 256;
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  web::MessageReader reader(web::MessageReader::Expecting::request, max_body);
  const size_t step = 1 + size % 23;
  for (size_t at = 0; at < size; at += step) reader.feed(bytes.substr(at, step));
  const web::Message& request = reader.message();
  if (request.body.size() > max_body) std::abort();
  if (!reader.complete()) return 0;
  web::path_segments(request.target);
  const bool holds_token = bytes.find("secret") != std::string_view::npos;
  if (web::check_access({.token = "secret"}, request, web::Access::write) && !holds_token) std::abort();
  if (web::check_access({}, request, web::Access::write)) std::abort();
  return 0;
}
