#include "web/access.hpp"

#include <doctest/doctest.h>

namespace io2mqtt::web {
namespace {

int verdict(const HttpConfig& config, Access needed, decltype(Request::headers) headers = {}) {
  headers.try_emplace("host", "127.0.0.1:8502");
  const auto access = check_access(config, {.headers = std::move(headers)}, needed);
  return access ? 200 : access.error().status;
}

}  // namespace

TEST_CASE("without a token the console is read-only, whatever is offered") {
  CHECK(verdict({}, Access::read) == 200);
  CHECK(verdict({}, Access::write) == 403);
  CHECK(verdict({}, Access::write, {{"authorization", "Bearer "}}) == 403);
  CHECK(verdict({}, Access::write, {{"authorization", "Bearer x"}}) == 403);
}

TEST_CASE("only a loopback Host reads without the token") {
  for (const char* host : {"localhost", "LOCALHOST:9000", "127.0.0.1", "127.8.8.8:1", "[::1]", "[::1]:8502"}) {
    CAPTURE(host);
    CHECK(verdict({}, Access::read, {{"host", host}}) == 200);
    CHECK(verdict({.token = "secret"}, Access::read, {{"host", host}}) == 200);
  }
  for (const char* host : {"", "site.example", "localhost.site.example", "127.0.0.1.site.example:8502", "192.0.2.1",
                           "localhost:1,site.example", "localhost:1@site.example:2"}) {
    CAPTURE(host);
    CHECK(verdict({}, Access::pages, {{"host", host}}) == 403);
    CHECK(verdict({.token = "secret"}, Access::read, {{"host", host}}) == 401);
  }
}

TEST_CASE("a request through a proxy needs the token, even if the proxy rewrites Host") {
  CHECK(verdict({.token = "secret"}, Access::read, {{"x-forwarded-for", "192.0.2.9"}}) == 401);
  CHECK(verdict({.token = "secret"}, Access::read, {{"forwarded", "for=192.0.2.9"}}) == 401);
}

TEST_CASE("off loopback only the pages are open") {
  const HttpConfig config{.bind = "0.0.0.0", .token = "secret"};
  CHECK(verdict(config, Access::pages) == 200);
  CHECK(verdict(config, Access::read) == 401);
  CHECK(verdict(config, Access::write, {{"authorization", "bearer  secret"}}) == 200);
}

TEST_CASE("nothing but the whole token passes") {
  for (const char* given : {"Bearer", "Bearer ", "Bearer secre", "Bearer secretsecret", "Bearer Secret", "secret"}) {
    CAPTURE(given);
    CHECK(verdict({.token = "secret"}, Access::write, {{"authorization", given}}) == 401);
  }
}

TEST_CASE("the read token reads, and only the main token configures, if that is on") {
  HttpConfig config{.bind = "0.0.0.0", .token = "secret", .read_token = "reader"};
  const auto with = [&config](const std::string& token, Access needed) {
    return verdict(config, needed, {{"authorization", "Bearer " + token}});
  };
  CHECK(with("secret", Access::configure) == 403);
  config.configure = true;
  CHECK(with("secret", Access::configure) == 200);
  CHECK(with("reader", Access::read) == 200);
  CHECK(with("reader", Access::write) == 403);
  CHECK(with("reader", Access::configure) == 403);
  CHECK(verdict(config, Access::configure) == 401);
  config.token.clear();
  CHECK(with("reader", Access::read) == 200);
  CHECK(with("", Access::read) == 401);
  CHECK(with("", Access::write) == 403);
}

TEST_CASE("another site's page is refused, even with the token") {
  const auto from = [](const char* origin) {
    return verdict({.token = "secret"}, Access::write, {{"origin", origin}, {"authorization", "Bearer secret"}});
  };
  CHECK(from("http://127.0.0.1:8502") == 200);
  CHECK(from("https://127.0.0.1:8502") == 200);
  for (const char* origin : {"null", "", "http://127.0.0.1", "http://127.0.0.1:85021", "http://site.example"}) {
    CAPTURE(origin);
    CHECK(from(origin) == 403);
  }
}

}  // namespace io2mqtt::web
