#include "mqtt/dialer.hpp"

#include <doctest/doctest.h>

namespace io2mqtt::broker {
namespace {

constexpr TimePoint kDialStart{1000s};

}  // namespace

TEST_CASE("brokers are tried in turn, with a capped wait between rounds") {
  Dialer dialer({.urls = {"mqtt://a:1", "mqtt://b:1"}});
  for (int round = 0; round < 100; ++round) {
    REQUIRE(dialer.url() == "mqtt://a:1");
    dialer.failed(Dialer::Failure::other, "refused", kDialStart);
    REQUIRE(dialer.url() == "mqtt://b:1");
    REQUIRE(dialer.due() == kDialStart);
    dialer.failed(Dialer::Failure::other, "refused", kDialStart);
    REQUIRE(dialer.due() > kDialStart);
    REQUIRE(dialer.due() <= kDialStart + 5s);
  }
  dialer.connected();
  dialer.lost("silent", true, kDialStart);
  CHECK(dialer.url() == "mqtt://b:1");
  dialer.connected();
  dialer.lost("closed", false, kDialStart);
  CHECK(dialer.url() == "mqtt://a:1");
}

TEST_CASE("MQTT 3.1.1 is a fallback for one session") {
  Dialer dialer({});
  SUBCASE("after a refusal") { dialer.failed(Dialer::Failure::wrong_version, "", kDialStart); }
  SUBCASE("after two hang-ups") {
    dialer.failed(Dialer::Failure::hung_up, "", kDialStart);
    CHECK(dialer.v5());
    dialer.failed(Dialer::Failure::hung_up, "", kDialStart);
  }
  CHECK_FALSE(dialer.v5());
  CHECK(dialer.due() == kDialStart);
  dialer.connected();
  dialer.lost("closed", false, kDialStart);
  CHECK(dialer.v5());
}

TEST_CASE("a version that is set is kept") {
  Dialer dialer({.version = MqttVersion::v5});
  dialer.failed(Dialer::Failure::wrong_version, "old", kDialStart);
  CHECK(dialer.v5());
  CHECK(dialer.error() == "cannot connect to the broker at mqtt://127.0.0.1:1883: old");
}

}  // namespace io2mqtt::broker
