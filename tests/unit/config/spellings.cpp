#include "config/support.hpp"

namespace io2mqtt::config {
namespace {

std::string broker_at(std::string_view url) { return fmt::format(R"({{"mqtt": {{"url": "{}"}}}})", url); }

std::string module_having(std::string_view keys) {
  return fmt::format(R"({{"modules": [{{"name": "a", "host": "a.example", {}}}]}})", keys);
}

TEST_CASE("a broker may be written as other programs write it") {
  for (const auto& [typed, meant] : std::map<std::string, std::string>{{"tcp://a.example", "mqtt://a.example:1883"},
                                                                       {"SSL://a.example", "mqtts://a.example:8883"},
                                                                       {"a.example", "mqtt://a.example:1883"},
                                                                       {"192.0.2.1:1884", "mqtt://192.0.2.1:1884"},
                                                                       {"2001:db8::1", "mqtt://[2001:db8::1]:1883"}}) {
    CHECK(loaded(broker_at(typed)).mqtt.urls == std::vector{meant});
  }
  refused(broker_at("a.example:8883"), "usually means TLS");
  refused(broker_at("mqtts:/a.example"), "mqtt.url");
}

TEST_CASE("parity may be a letter") {
  const auto bus = [](std::string_view parity) {
    return fmt::format(R"({{"buses": [{{"name": "b", "device": "/dev/b", "parity": "{}"}}]}})", parity);
  };
  CHECK(loaded(bus("N")).buses[0].port.line.parity == Parity::none);
  CHECK(loaded(bus("E")).buses[0].port.line.parity == Parity::even);
  CHECK(loaded(bus("o")).buses[0].port.line.parity == Parity::odd);
  refused(bus("X"), "use one of none, even, odd");
}

TEST_CASE("a model may have its series before it") {
  CHECK(loaded(module_having(R"("model": "LW N7222")")).modules[0].model == "N7222");
  CHECK(loaded(module_having(R"("model": "lw-n7282p")")).modules[0].model == "N7282P");
  refused(module_having(R"("model": "LW")"), "unknown model");
}

TEST_CASE("other programs' words for the unit id point to ours") {
  refused(module_having(R"("slave": 3)"), R"(slave: unknown key; did you mean "unit_id"?)");
  refused(module_having(R"("address": 3)"), R"(did you mean "unit_id")");
}

TEST_CASE("a space around a name is kept, with a warning") {
  const Config config = loaded(R"({"modules": [{"name": "a ", "host": "a"}, {"name": "b c", "host": "b"}],
                                   "buses": [{"name": "\u3000d", "device": "/dev/d"}]})");
  CHECK(config.modules[0].name == "a ");
  const auto warnings = config_warnings(config);
  REQUIRE(warnings.size() == 2);
  CHECK(warnings[0].starts_with(R"(c.json: the name of the module "a " begins or ends with a space)"));
}

TEST_CASE("the console's keys need tokens that differ") {
  MemoryDisk disk;
  disk.files = {{"/etc/io2mqtt/a", "token"}, {"/etc/io2mqtt/b", "token\n"}};
  refused(R"({"http": {"configure": true}})", "add \"token_file\"");
  refused(R"({"http": {"token_file": "a", "read_token_file": "b"}})", "the same token", disk);
  CHECK(loaded(R"({"http": {"bind": "::", "read_token_file": "b"}})", disk).http.read_token == "token");
}

}  // namespace
}  // namespace io2mqtt::config
