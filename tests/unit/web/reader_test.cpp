#include "web/reader.hpp"

#include <doctest/doctest.h>
#include <rapidcheck.h>

namespace io2mqtt::web {
namespace {

constexpr size_t kTestBodyLimit = 1024;

MessageReader fed_with(std::string_view bytes) {
  MessageReader reader(MessageReader::Expecting::request, kTestBodyLimit);
  reader.feed(bytes);
  return reader;
}

int refusal_of(std::string_view bytes) { return fed_with(bytes).refusal().value_or(Response{.status = 0}).status; }

}  // namespace

TEST_CASE("a request reads the same however its bytes are split, and leaves the next one alone") {
  const std::string first =
      "POST /api/modules/a/set HTTP/1.1\r\nHOST: localhost \r\nEmpty:\r\nTransfer-Encoding: chunked\r\n\r\n"
      "3\r\n{\"d\r\n6\r\no1\":1}\r\n0\r\nOrigin: trailer\r\nLast: 1\r\n\r\n";
  const std::string both = first + "GET / HTTP/1.1\r\n\r\n";
  CHECK(rc::check([&] {
    MessageReader reader(MessageReader::Expecting::request, kTestBodyLimit);
    size_t taken = 0;
    while (!reader.complete()) {
      taken += reader.feed(std::string_view(both).substr(taken, *rc::gen::inRange<size_t>(1, 60)));
      RC_ASSERT(!reader.refusal().has_value());
    }
    const Message& request = reader.message();
    RC_ASSERT(taken == first.size());
    RC_ASSERT(request.method + request.target + request.body == R"(POST/api/modules/a/set{"do1":1})");
    RC_ASSERT(request.headers.size() == 3U);
    RC_ASSERT(request.headers.at("host") + request.headers.at("empty") == "localhost");
  }));
}

TEST_CASE("a repeated header cannot hide its other value") {
  CHECK(fed_with("GET / HTTP/1.1\r\nHost: localhost\r\nHost: other\r\n\r\n").message().headers.at("host") ==
        "localhost,other");
}

TEST_CASE("a request past a limit is refused before it is whole") {
  const std::string post = "POST / HTTP/1.1\r\n";
  CHECK(refusal_of("GET /" + std::string(kMaxHeadBytes, 'a')) == 414);
  CHECK(refusal_of(post + "Range: " + std::string(kMaxHeadBytes, '1')) == 431);
  std::string many = post;
  for (int n = 0; n < 200; ++n) many += "H" + std::to_string(n) + ": 1\r\n";
  CHECK(refusal_of(many) == 431);
  CHECK(refusal_of(post + "Content-Length: 1025\r\n\r\n") == 413);
  CHECK(refusal_of(post + "Transfer-Encoding: chunked\r\n\r\nfffff\r\n" + std::string(1025, ' ')) == 413);
  CHECK(fed_with(post + "Content-Length: 1024\r\n\r\n" + std::string(1024, ' ')).complete());
}

TEST_CASE("what is not HTTP, or has two lengths, is refused") {
  CHECK(refusal_of("\x16\x03\x01\x02") == 400);
  CHECK(refusal_of("POST / HTTP/1.1\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n") == 400);
  CHECK(refusal_of("POST / HTTP/1.1\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n") == 400);
}

TEST_CASE("a connection is kept only where the client expects it") {
  CHECK(fed_with("GET / HTTP/1.1\r\n\r\n").message().keep_alive);
  CHECK_FALSE(fed_with("GET / HTTP/1.0\r\n\r\n").message().keep_alive);
  CHECK_FALSE(fed_with("GET / HTTP/1.1\r\nConnection: close\r\n\r\n").message().keep_alive);
}

TEST_CASE("each segment of a path is decoded on its own") {
  using Segments = std::vector<std::string>;
  CHECK(path_segments("/") == Segments{""});
  CHECK(path_segments("/a%2Fb/%E6%B3%b5+%3F%25?x=/y") == Segments{"a/b", "泵+?%"});
  for (const char* broken : {"", "*", "/%", "/%4", "/%zz", "/%-1", "/%4g"}) CHECK_FALSE(path_segments(broken));
}

}  // namespace io2mqtt::web
