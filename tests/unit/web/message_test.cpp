#include "web/message.hpp"

#include <doctest/doctest.h>

#include <string>
#include <vector>

namespace io2mqtt::web {
namespace {

int refusal_with(const std::vector<std::pair<std::string, std::string>>& headers, const std::string& target = "/") {
  Request request{.target = target};
  for (const auto& [name, value] : headers) request.add_header(name, value);
  return refusal_of_head(request).value_or(Response{.status = 0}).status;
}

}  // namespace

TEST_CASE("a repeated header cannot hide its other value") {
  Request request;
  request.add_header("Host", "localhost ");
  request.add_header("HOST", "other");
  CHECK(request.header("host") == "localhost,other");
}

TEST_CASE("a request past a limit is refused on its head") {
  CHECK(refusal_with({}, "/" + std::string(kMaxHeadBytes, 'a')) == 414);
  CHECK(refusal_with({{"Range", std::string(kMaxHeadBytes, '1')}}) == 431);
  std::vector<std::pair<std::string, std::string>> many(200);
  for (size_t at = 0; at < many.size(); ++at) many[at] = {"H" + std::to_string(at), "1"};
  CHECK(refusal_with(many) == 431);
  CHECK(refusal_with({{"Content-Length", "65537"}}) == 413);
  CHECK(refusal_with({{"Content-Length", "65536"}}) == 0);
}

TEST_CASE("a body whose length is in doubt is refused") {
  CHECK(refusal_with({{"Content-Length", "1"}, {"Content-Length", "2"}}) == 400);
  CHECK(refusal_with({{"Content-Length", "1"}, {"Transfer-Encoding", "chunked"}}) == 400);
  CHECK(refusal_with({{"Transfer-Encoding", "gzip"}}) == 400);
  CHECK(refusal_with({{"Transfer-Encoding", "Chunked"}}) == 0);
}

TEST_CASE("each segment of a path is decoded on its own") {
  using Segments = std::vector<std::string>;
  CHECK(path_segments("/") == Segments{""});
  CHECK(path_segments("/a%2Fb/%E6%B3%b5+%3F%25?x=/y") == Segments{"a/b", "泵+?%"});
  for (const char* broken : {"", "*", "/%", "/%4", "/%zz", "/%-1", "/%4g"}) CHECK_FALSE(path_segments(broken));
}

TEST_CASE("a response gives its status and its body") {
  const Response response = parse_response("HTTP/1.1 401 Unauthorized\r\nA: b\r\n\r\n{}\r\n\r\n").value_or(Response{});
  CHECK(response.status == 401);
  CHECK(response.body == "{}\r\n\r\n");
  for (const char* other : {"", "SSH-2.0\r\n\r\n", "HTTP/1.1 200 OK\r\n", "HTTP/1.\r\n\r\n", "HTTP/1.1 2x0\r\n\r\n"}) {
    CHECK_FALSE(parse_response(other));
  }
}

}  // namespace io2mqtt::web
