// parts: web
#include <cstdint>
#include <cstdlib>
#include <sstream>
#include <string>

#include "web/access.hpp"
#include "web/message.hpp"

// libmicrohttpd splits a request into its target and its headers. What is in those is ours to parse.
// The input has the target on its first line, and then a header on each.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  namespace web = io2mqtt::web;
  const std::string bytes(reinterpret_cast<const char*>(data), size);
  web::parse_response(bytes);

  std::istringstream lines(bytes);
  web::Request request;
  std::getline(lines, request.target);
  for (std::string name, value; std::getline(lines, name, ':') && std::getline(lines, value);) {
    request.add_header(name, value);
  }
  web::refusal_of_head(request);
  web::path_segments(request.target);
  const bool holds_token = bytes.find("secret") != std::string::npos;
  if (web::check_access({.token = "secret"}, request, web::Access::write) && !holds_token) std::abort();
  if (web::check_access({}, request, web::Access::write)) std::abort();
  return 0;
}
