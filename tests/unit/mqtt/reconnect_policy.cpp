#include "mqtt/client/reconnect_policy.hpp"

#include <doctest/doctest.h>

namespace io2mqtt::mqtt::client {
namespace {

constexpr TimePoint kDialStart{1000s};

}  // namespace

TEST_CASE("brokers are tried in turn, with a capped wait between rounds") {
  ReconnectPolicy policy({.urls = {"mqtt://a:1", "mqtt://b:1"}});
  for (int round = 0; round < 100; ++round) {
    REQUIRE(policy.url() == "mqtt://a:1");
    policy.failed(ReconnectPolicy::Failure::other, "refused", kDialStart);
    REQUIRE(policy.url() == "mqtt://b:1");
    REQUIRE(policy.due() == kDialStart);
    policy.failed(ReconnectPolicy::Failure::other, "refused", kDialStart);
    REQUIRE(policy.due() > kDialStart);
    REQUIRE(policy.due() <= kDialStart + 5s);
  }
  policy.connected();
  policy.lost("silent", true, kDialStart);
  CHECK(policy.url() == "mqtt://b:1");
  policy.connected();
  policy.lost("closed", false, kDialStart);
  CHECK(policy.url() == "mqtt://a:1");
}

TEST_CASE("MQTT 3.1.1 is a fallback for one session") {
  ReconnectPolicy policy({});
  SUBCASE("after a refusal") { policy.failed(ReconnectPolicy::Failure::wrong_version, "", kDialStart); }
  SUBCASE("after two hang-ups") {
    policy.failed(ReconnectPolicy::Failure::hung_up, "", kDialStart);
    CHECK(policy.v5());
    policy.failed(ReconnectPolicy::Failure::hung_up, "", kDialStart);
  }
  CHECK_FALSE(policy.v5());
  CHECK(policy.due() == kDialStart);
  policy.connected();
  policy.lost("closed", false, kDialStart);
  CHECK(policy.v5());
}

TEST_CASE("a version that is set is kept") {
  ReconnectPolicy policy({.version = MqttVersion::v5});
  policy.failed(ReconnectPolicy::Failure::wrong_version, "old", kDialStart);
  CHECK(policy.v5());
  CHECK(policy.error() == "cannot connect to the broker at mqtt://127.0.0.1:1883: old");
}

}  // namespace io2mqtt::mqtt::client
