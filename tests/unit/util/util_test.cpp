#include <doctest/doctest.h>

#include <vector>

#include "util/ip.hpp"
#include "util/text.hpp"
#include "util/time.hpp"

namespace io2mqtt {

TEST_CASE("times are UTC with milliseconds, past 2038 too") {
  CHECK(rfc3339(WallTime(1709251199999ms)) == "2024-02-29T23:59:59.999Z");
  CHECK(rfc3339(WallTime(4102444800000ms)) == "2100-01-01T00:00:00.000Z");
}

TEST_CASE("UTF-8 is checked strictly") {
  CHECK_FALSE(find_invalid_utf8("泵房 m³ \xF0\x9F\x92\xA7"));
  for (const char* bad : {"a\xC0\x80", "a\xED\xA0\x80", "a\xF4\x90\x80\x80", "a\xE6\xB3", "a\x80"}) {
    CHECK(find_invalid_utf8(bad) == 1);
  }
}

TEST_CASE("text from outside cannot forge a log line") {
  CHECK(printable("泵\n\x1B[0m\xFF") == "泵\\x0a\\x1b[0m\\xff");
  CHECK(quote(std::string(79, 'a') + "泵房") == '"' + std::string(79, 'a') + "...\"");
}

TEST_CASE("a slip gets a suggestion, and a different word none") {
  const std::vector<std::string> keys{"host", "poll_ms", "port"};
  CHECK(did_you_mean("hots", keys) == "; did you mean \"host\"?");
  CHECK(did_you_mean("poll", keys) == "; did you mean \"poll_ms\"?");
  CHECK(did_you_mean("colour", keys).empty());
}

TEST_CASE("ranges hold their addresses, in either family") {
  const auto holds = [](const char* range, const char* address) {
    return IpRange::parse(range).value().contains(IpAddress::parse(address).value());
  };
  CHECK(holds("192.0.2.9/25", "192.0.2.127"));
  CHECK(holds("192.0.2.0/25", "::ffff:192.0.2.1"));
  CHECK_FALSE(holds("192.0.2.0/25", "192.0.2.128"));
  CHECK(holds("2001:db8::/32", "2001:db8::1"));
  CHECK_FALSE(holds("0.0.0.0/0", "2001:db8::1"));
  CHECK(IpRange::parse("192.0.2.9/24")->text() == "192.0.2.0/24");
  for (const char* bad : {"192.0.2.0/33", "192.0.2.0/", "192.0.2/24", "::/129", "192.0.2.0/-1"}) {
    CHECK_FALSE(IpRange::parse(bad));
  }
}

}  // namespace io2mqtt
