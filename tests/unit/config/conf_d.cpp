#include "config/support.hpp"

namespace io2mqtt::config {
namespace {

struct DiskWithConfD : MemoryDisk {
  explicit DiskWithConfD(std::initializer_list<std::pair<std::string, std::string>> parts) {
    for (const auto& [name, text] : parts) files["/etc/io2mqtt/conf.d/" + name] = text;
  }
};

TEST_CASE("conf.d joins lists, merges objects, and lets a later value win") {
  const DiskWithConfD disk({
      {"20-b.json", R"({"modules": [{"name": "b", "bus": "rs485"}], "mqtt": {"base_topic": "last"}})"},
      {"10-a.json", R"({"buses": [{"name": "rs485", "device": "tty"}], "modules": [{"name": "a", "host": "a"}],
                        "mqtt": {"base_topic": "middle", "url": ["mqtt://one", "mqtt://two"]}})"},
      {".10-a.json", "an editor's lock"},
      {"10-a.json.dpkg-old", "not JSON"},
  });
  const Config config = loaded(
      R"({"modules": [{"name": "m", "host": "m"}], "mqtt": {"base_topic": "first", "url": "mqtt://x", "username": "u"}})",
      disk);
  CHECK(config.mqtt.base_topic == "last");
  CHECK(config.mqtt.username == "u");
  CHECK(config.mqtt.urls == std::vector<std::string>{"mqtt://one:1883", "mqtt://two:1883"});
  REQUIRE(config.modules.size() == 3);
  CHECK(config.modules[2].name == "b");
  CHECK(config.buses.at(0).port.device == "/etc/io2mqtt/tty");
  CHECK(config.origins.of_module(0) == "c.json");
  CHECK(config.origins.of_module(1) == "conf.d/10-a.json");
  CHECK(config.origins.of_module(2) == "conf.d/20-b.json");
  CHECK(config.origins.of_bus(0) == "conf.d/10-a.json");
}

TEST_CASE("a module is the same in whichever file it stands") {
  const std::string text = R"({"modules": [{"name": "a", "host": "a"}]})";
  CHECK(loaded("{}", DiskWithConfD({{"a.json", text}})).modules == loaded(text).modules);
}

TEST_CASE("a mistake in conf.d names its own file, line, column and entry") {
  const auto with = [](const std::string& text, std::string_view part) {
    refused(R"({"modules": [{"name": "m", "host": "m"}]})", part, DiskWithConfD({{"a.json", text}}));
  };
  with("{\"modules\": [\n  {\"name\": \"a\", \"host\": \"a\", \"port\": 0}]}", "conf.d/a.json:2:38: modules[0].port");
  with(R"({"modules": [{"name": "m", "host": "a"}]})", "which modules[0] (c.json, line 1) has too");
  with(R"({"modules": {"name": "a"}})", R"(a.json:1:13: "modules" is an object here, but a list in c.json, line 1)");
  with(R"({"modules": [)", "conf.d/a.json:1:14: the [ on line 1 is still open");
  with("{\xff}", "conf.d/a.json:1:2: this is not UTF-8");
  with("\xff\xfe{", "conf.d/a.json: ");
  with(R"({"modles": []})", "conf.d/a.json:1:2: modles: unknown key");
  with("{}" + std::string(kMaxFileBytes - 2, ' '), "conf.d/a.json: with this file the configuration is larger");
}

TEST_CASE("a file of conf.d that cannot be read is a mistake") {
  MemoryDisk disk;
  disk.files["/etc/io2mqtt/conf.d/a.json"] = failure(EACCES);
  refused("{}", "cannot read conf.d/a.json", disk);
}

}  // namespace
}  // namespace io2mqtt::config
