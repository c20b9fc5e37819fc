#include "mqtt/client/reconnect_policy.hpp"

#include <doctest/doctest.h>

namespace io2mqtt::mqtt::client {
namespace {

constexpr TimePoint kDialStart{1000s};

void connect_to_one_address(ReconnectPolicy& policy) {
  if (policy.needs_addresses()) policy.set_addresses({"192.0.2.1"});
  policy.connected();
}

void fail_at_one_address(ReconnectPolicy& policy, ReconnectPolicy::Failure failure, const std::string& reason) {
  if (policy.needs_addresses()) policy.set_addresses({"192.0.2.1"});
  policy.failed(failure, reason, kDialStart);
}

}  // namespace

TEST_CASE("brokers are tried in turn, with a capped wait between rounds") {
  ReconnectPolicy policy({.urls = {"mqtt://a:1", "mqtt://b:1"}});
  for (int round = 0; round < 100; ++round) {
    REQUIRE(policy.url() == "mqtt://a:1");
    fail_at_one_address(policy, ReconnectPolicy::Failure::other, "refused");
    REQUIRE(policy.url() == "mqtt://b:1");
    REQUIRE(policy.due() == kDialStart);
    fail_at_one_address(policy, ReconnectPolicy::Failure::other, "refused");
    REQUIRE(policy.due() > kDialStart);
    REQUIRE(policy.due() <= kDialStart + 5s);
  }
  connect_to_one_address(policy);
  policy.lost("silent", true, kDialStart);
  CHECK(policy.url() == "mqtt://b:1");
  connect_to_one_address(policy);
  policy.lost("closed", false, kDialStart);
  CHECK(policy.url() == "mqtt://a:1");
}

TEST_CASE("MQTT 3.1.1 is a fallback for one session") {
  ReconnectPolicy policy({});
  SUBCASE("after a refusal") { fail_at_one_address(policy, ReconnectPolicy::Failure::wrong_version, ""); }
  SUBCASE("after two hang-ups") {
    fail_at_one_address(policy, ReconnectPolicy::Failure::hung_up, "");
    CHECK(policy.v5());
    fail_at_one_address(policy, ReconnectPolicy::Failure::hung_up, "");
  }
  CHECK_FALSE(policy.v5());
  CHECK(policy.due() == kDialStart);
  connect_to_one_address(policy);
  policy.lost("closed", false, kDialStart);
  CHECK(policy.v5());
}

TEST_CASE("every address is tried at once, and the one that worked is tried first") {
  ReconnectPolicy policy({});
  const std::vector<std::string> addresses{"192.0.2.1", "192.0.2.2", "192.0.2.3"};
  policy.set_addresses(addresses);
  policy.failed(ReconnectPolicy::Failure::unreachable, "refused", kDialStart);
  CHECK(policy.address() == "192.0.2.2");
  CHECK(policy.due() == kDialStart);
  SUBCASE("the reason is that of the address that answered") {
    policy.failed(ReconnectPolicy::Failure::other, "bad login", kDialStart);
    policy.failed(ReconnectPolicy::Failure::unreachable, "refused", kDialStart);
    CHECK(policy.error().ends_with("bad login"));
    CHECK(policy.due() > kDialStart);
    CHECK(policy.needs_addresses());
  }
  SUBCASE("unless it fell silent") {
    for (const bool silent : {false, true}) {
      policy.connected();
      policy.lost("gone", silent, kDialStart);
      policy.set_addresses(addresses);
      CHECK(policy.address() == (silent ? "192.0.2.3" : "192.0.2.2"));
    }
  }
}

TEST_CASE("a feature that the broker refuses is left out, and asked for again after a steady session") {
  ReconnectPolicy policy({});
  CHECK_FALSE(policy.follow_refusal(0x87));
  CHECK(policy.follow_refusal(0x9a));
  CHECK_FALSE(policy.follow_refusal(0x9a));
  CHECK(policy.follow_refusal(0x9b));
  CHECK((!policy.limits().retain && policy.limits().max_qos == 0));
  policy.steady();
  CHECK((policy.limits().retain && policy.limits().max_qos == 1));
}

TEST_CASE("a version that is set is kept") {
  ReconnectPolicy policy({.version = MqttVersion::v5});
  fail_at_one_address(policy, ReconnectPolicy::Failure::wrong_version, "old");
  CHECK(policy.v5());
  CHECK(policy.error() == "cannot connect to the broker at mqtt://127.0.0.1:1883: old");
}

}  // namespace io2mqtt::mqtt::client
