#include "import/support.hpp"
#include "import/yaml.hpp"

namespace io2mqtt::importer {
namespace {

const std::string kHub = "{name: hub, type: tcp, host: 192.0.2.1, port: 502, sensors: [{name: t, address: 7}]}";

std::string times(std::string_view text, size_t count) {
  std::string all;
  while (count-- > 0) all += text;
  return all;
}

TEST_CASE("a hub is found in each shape that people keep") {
  const std::string block =
      "modbus:\n- name: hub\n  type: tcp\n  host: 192.0.2.1\n  port: 502\n  sensors:\n"
      "  - name: t\n    address: 7\n";
  std::string windows = "\xEF\xBB\xBF";
  std::string wide = "\xFF\xFE";
  for (const char c : block) {
    windows += c == '\n' ? "\r\n" : std::string(1, c);
    wide += {c, '\0'};
  }
  const YamlTexts others{{"hubs/a.yaml", kHub},
                         {"lists/a.yaml", "- " + kHub},
                         {"packages/a.yaml", "modbus: !include ../hubs/a.yaml"},
                         {"t.yaml", "- {name: t, address: !secret at}"},
                         {"secrets.yaml", "at: 7\nip: 192.0.2.1"}};
  for (const std::string& yaml : std::initializer_list<std::string>{
           block, windows, wide, "---\n" + block + "...\n", kHub, "- " + kHub, "modbus: " + kHub,
           "modbus:\n\u00A0-\u00A0" + kHub, "modbus cellar: " + kHub, "cellar:\n  modbus: " + kHub,
           "homeassistant: {packages: {cellar: {modbus: " + kHub + "}}}",
           "automation: !include absent.yaml\nmodbus: !include lists/a.yaml", "modbus: !include_dir_list hubs",
           "modbus: !include_dir_merge_list lists", "homeassistant:\n  packages: !include_dir_named packages",
           "modbus:\n  name: hub\n  type: tcp\n  host: !secret ip\n  sensors: !include t.yaml"}) {
    CAPTURE(yaml);
    const Site site(yaml, others);
    CHECK(site.point("t").address == 7);
    CHECK(site.config.modules.at(0).route == Route(Dialled{"192.0.2.1", 502}));
  }
}

TEST_CASE("merged keys win in Home Assistant's order") {
  const Site site(hub_with("sensors", {"name: a, <<: &one {address: 1, offset: 1}, <<: &two {address: 2}",
                                       "name: b, <<: [*one, *two]", "address: 3, <<: *one, name: c"}));
  CHECK(site.point("a").address == 2);
  CHECK(site.point("b").address == 1);
  CHECK(site.point("c").address == 3);
  CHECK(site.point("c").offset == 1);
}

TEST_CASE("a serial hub is a bus, with a module for each unit") {
  const Site site(R"(
- {name: rs485, type: serial, port: /dev/ttyUSB0, baudrate: 19200, bytesize: 7, parity: E, stopbits: 2, method: ascii,
   timeout: 0.5, retries: 3, sensors: [{name: t, address: 0, slave: 2}, {name: t, address: 0, device_address: 17}]}
- {name: sdm630, type: rtuovertcp, host: gate.example, port: 8899, message_wait_milliseconds: 40, delay: 2,
   sensors: [{name: t, address: 0}]})");
  const PortConfig& port = site.config.buses.at(0).port;
  CHECK(port.line == LineSettings{19200, 7, Parity::even, 2});
  CHECK(port.timeout == 500ms);
  CHECK(port.gap == 30ms);
  REQUIRE(site.config.modules.size() == 3);
  CHECK(site.config.modules[0].name == "rs485-2");
  CHECK(site.config.modules[1].name == "rs485-17");
  CHECK(site.config.modules[1].unit_id == 17);
  CHECK(site.config.modules[2].route == Route(Dialled{"gate.example", 8899, Framing::rtu}));
  CHECK(site.config.modules[2].connect_delay == 2s);
  CHECK(*site.config.catalog->by_model("sdm630") == *builtin_catalog().by_model("sdm630"));
  site.check_note("m.yaml:3: left out the key retries");
}

TEST_CASE("entities without a usable hub give a profile, and an entry to complete") {
  const auto profile_only = [](const std::string& yaml, std::string_view model, std::string_view note) {
    CAPTURE(yaml);
    const Site site(yaml);
    CHECK(site.config.modules.empty());
    CHECK(site.point("t", model).address == 7);
    CHECK(site.imported.entries_to_add.size() == 1);
    site.check_note(note);
  };
  const std::string rest = ", name: hub, sensors: [{name: t, address: 7}]}";
  profile_only("- {name: t, address: 7, unique_id: t}", "ha-m", "unique_id");
  profile_only("{type: udp, host: a, port: 1" + rest, "ha-hub", "UDP");
  profile_only("{type: serial, port: COM3" + rest, "ha-hub", "the path of a device");
  profile_only("{type: serial, port: /dev/x, baudrate: 1" + rest, "ha-hub", "baud: 1 is out of range");
  profile_only("{type: tcp, host: !secret ip, port: 1" + rest, "ha-hub", R"(has the secret "ip")");
}

TEST_CASE("a second hub at the same address is listed") {
  const Site site("- " + kHub + "\n- " + kHub);
  CHECK(site.config.modules.size() == 1);
  site.check_note(R"(m.yaml:2: left out the connection of the module "hub-2")");
}

TEST_CASE("a switch at an assumed address is locked, and a secret is never shown") {
  const Site assumed(hub_with("switches", {"name: pump, address: 1, slave: !secret unit , verify: "}));
  assumed.check_note("unit 1 is assumed");
  CHECK(assumed.config.modules.at(0).points.at("pump").writable == false);

  const Site beside(hub_with("sensors", {"name: a, address: 1, slave: !secret unit ", "name: b, address: !secret key ",
                                         "name: c, address: 3"}),
                    {{"secrets.yaml", "key: hunter2"}});
  CHECK(beside.imported.points == 1);
  beside.check_note(R"(left out the sensor "a": no secrets.yaml)");
  beside.check_note(R"(address (!secret "key") on line 4 is not)");
  CHECK(config::joined(beside.imported.notes).find("hunter2") == std::string::npos);
}

TEST_CASE("YAML that is broken or past a limit is refused with the place and the cause") {
  const auto refused = [](const std::string& yaml, std::string_view cause) {
    const auto result = try_import(yaml);
    CAPTURE(cause);
    REQUIRE(!result.has_value());
    CHECK_MESSAGE(result.error().find(cause) != std::string::npos, result.error());
  };
  refused("a: 1\nb: \"open\nc: [", "this is not YAML");
  refused("a: 1\nb: \xE4", "m.yaml:2: this is not UTF-8");
  refused("a: 1\n---\nb: 2", "m.yaml:3: a second document");
  refused("a:\n  - b: 1\n\tc: 2\n  - d", "m.yaml:3: this line is indented with a tab");
  refused("```yaml\na: 1\n```", "m.yaml:1: this ```");
  refused(",", "stray comma");
  refused("a: &a [*a]", "inside its own anchor");
  refused("modbus: !include m.yaml\n<<: !include m.yaml", "leads back to itself");
  refused("!include m.yaml", "leads back to itself");
  refused(std::string(kMaxYamlFileBytes + 1, '#'), "larger than 1 MiB");
  refused(times("- ", 100000), "deeper than 32 levels");
  refused(times("[", 1000000), "deeper than 32 levels");
  refused("- &a 1\n" + times("- *a\n", kMaxYamlAliases + 1), "more than 20000 aliases");
  std::string doubling = "- &a0 [x, x]\n";
  for (int i = 1; i < 30; ++i) doubling += fmt::format("- &a{0} [*a{1}, *a{1}]\n", i, i - 1);
  refused(doubling, "more than 500000 values");
  refused("- &a {name: x, address: 0, slave_count: 1999}\n" + times("- *a\n", 10), "more than 20000 entities");
}

}  // namespace
}  // namespace io2mqtt::importer
