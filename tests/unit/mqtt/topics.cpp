#include "mqtt/publish/topics.hpp"

#include <doctest/doctest.h>

#include <set>

#include "mqtt/client/client_id.hpp"
#include "mqtt/client/endpoint.hpp"

namespace io2mqtt::mqtt::client {

TEST_CASE("topics are told apart below a base of several levels") {
  using Kind = publish::Address::Kind;
  const publish::Topics topics("site/io");
  const publish::Address point = topics.parse("site/io/泵房/set/do1");
  CHECK(point.kind == Kind::set);
  CHECK(point.name == "泵房");
  CHECK(point.point == "do1");
  CHECK_FALSE(topics.parse("site/io/pump/set").point);
  CHECK(topics.parse("site/io/pump/set/").point == "");
  CHECK(topics.parse("site/io/set/get").kind == Kind::get);
  CHECK(topics.parse("site/io/bus/set/tx").kind == Kind::bus_tx);
  CHECK(topics.parse("site/io/gateway/info").kind == Kind::gateway);
  for (const char* topic : {"site/io", "site/io2/pump/set", "site/io/bus/set/status", "site/io/pump/set/do1/more",
                            "site/io/pump/get/more", "homeassistant/status"}) {
    CAPTURE(topic);
    CHECK(topics.parse(topic).kind == Kind::other);
  }
}

TEST_CASE("a response topic is neither one of ours nor one that a broker hangs up on") {
  const publish::Topics topics("io");
  for (const char* topic : {"replies/7", "io/replies/7", "io2/pump/set"}) CHECK(topics.may_respond_to(topic));
  for (const char* topic : {"", "a/+", "a/#", "$SYS/x", "a\nb", "\xff", "io/pump/set", "io/pump/set/do1", "io/pump/get",
                            "io/pump/state", "io/pump/event", "io/bus/line/tx", "io/gateway/availability"}) {
    CAPTURE(topic);
    CHECK_FALSE(topics.may_respond_to(topic));
  }
  CHECK_FALSE(topics.may_respond_to(std::string(300, '/')));
}

TEST_CASE("the default client id differs by machine, store and base topic") {
  const std::set<std::string> ids{default_client_id("m", "i", "b"), default_client_id("n", "i", "b"),
                                  default_client_id("m", "j", "b"), default_client_id("m", "i", "c")};
  CHECK(ids.size() == 4);
  CHECK(ids.contains(default_client_id("m", "i", "b")));
  CHECK(ids.begin()->size() == 23);
}

TEST_CASE("a URL gives host, port and whether it is TLS") {
  const Endpoint socket = Endpoint::of("wss://[::1]:8443/a:b");
  CHECK(socket.host == "::1");
  CHECK(socket.port == 8443);
  CHECK(socket.tls);
  const Endpoint plain = Endpoint::of("mqtt://broker:1883");
  CHECK(plain.host == "broker");
  CHECK(plain.port == 1883);
  CHECK_FALSE(plain.tls);
  CHECK(plain.paho_url("::2", false) == "mqtt://[::2]:1883");
  CHECK(Endpoint::of("ws://broker:80/mqtt").paho_url("192.0.2.1", true) == "ws://broker:80/mqtt");
  CHECK(Endpoint::of("mqtts://broker:8883").paho_url("192.0.2.1", true) == "mqtts://broker:8883");
}

}  // namespace io2mqtt::mqtt::client
