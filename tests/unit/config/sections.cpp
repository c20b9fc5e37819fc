#include "config/support.hpp"

namespace io2mqtt::config {
namespace {

std::string with_mqtt(std::string_view keys) { return fmt::format(R"({{"mqtt": {{{}}}}})", keys); }

std::string with_bridges(std::string_view bridges) {
  return fmt::format(R"({{"buses": [{{"name": "b", "device": "/dev/a", "bridges": [{}]}}]}})", bridges);
}

TEST_CASE("an empty object gives the defaults") {
  const Config config = loaded("{}");
  CHECK(config.mqtt == MqttConfig());
  CHECK(config.http == HttpConfig());
  CHECK(config.store == StoreConfig());
  CHECK(*config.catalog == builtin_catalog());
}

TEST_CASE("every key reaches its field, and survives printing") {
  MemoryDisk disk;
  disk.files = {{"/etc/io2mqtt/pw", "\xEF\xBB\xBF s3cret \r\n"}, {"/etc/io2mqtt/token", "t0ken\n"},
                {"/etc/ca.pem", "-----BEGIN CERTIFICATE-----"},  {"/c.pem", "-----BEGIN CERTIFICATE-----"},
                {"/k.pem", "-----BEGIN EC PRIVATE KEY-----"},    {"/p/notes.txt", "not a profile"}};
  const Config first = loaded(R"({
    "mqtt": {"url": ["MQTTS://A.example", "ws://[2001:db8::1]:81/Mqtt"], "base_topic": "site/a", "client_id": "c",
             "username": "u", "password_file": "pw", "version": "3.1.1", "keepalive_s": 7, "metered": true,
             "tls": {"ca_file": "../ca.pem", "cert_file": "/c.pem", "key_file": "/k.pem"}},
    "state_dir": "state", "profiles_dir": "/p", "log_level": "Debug",
    "defaults": {"poll_ms": 20, "timeout_ms": 30, "refresh_s": 40},
    "modules": [
      {"name": "a", "host": "M.example", "port": 4001, "framing": "RTU", "unit_id": 5, "model": "n7282p", "poll_ms": 9,
       "connect_delay_ms": 11, "all_points": true, "points": {
         "di1": {"label": "Door", "invert": true, "events": false, "device_class": "Door", "enabled": false},
         "count1": {"scale": 0.5, "offset": 2, "deadband": 3, "max_hz": 4, "unit": "L", "writable": false}}},
      {"name": "b", "dial_in": {"serial_number": 4294967295, "host": "192.0.2.7"}},
      {"name": "c", "bus": "rs485", "unit_id": 3}],
    "listeners": [{"bind": "::", "port": 8008, "accept": "any", "allow": ["192.0.2.0/24"], "unit_id": 2, "framing": "rtu"}],
    "buses": [{"name": "rs485", "device": "/dev/a", "baud": 14400, "parity": "EVEN", "stop_bits": 2, "timeout_ms": 70,
               "gap_ms": 8, "echo": true, "kernel_rs485": true, "bridges": [
      {"protocol": "modbus", "bind": "0.0.0.0", "port": 5020, "allow": ["192.0.2.9"], "read_only": true},
      {"mode": "udp-client", "host": "h.example", "port": 9}, {"mode": "mqtt"},
      {"mode": "serial", "device": "/dev/b", "baud": 300, "data_bits": 7, "parity": "mark", "echo": true}]}],
    "store": {"save_s": 1, "history_s": 0, "max_mb": 5000},
    "home_assistant": {"enabled": false, "prefix": "ha", "status_topic": "ha/up"},
    "http": {"bind": "192.0.2.1", "port": 80, "token_file": "token"}})",
                              disk);
  const auto range = [](const char* text) { return std::vector{IpRange::parse(text).value_or(IpRange())}; };
  const std::vector<ModuleSpec> modules{
      {"a",
       Dialled{"m.example", 4001, Framing::rtu},
       5,
       "N7282P",
       std::nullopt,
       {9ms, 30ms, 40s},
       11ms,
       true,
       {{"di1", {.label = "Door", .device_class = "door", .enabled = false, .invert = true, .events = false}},
        {"count1", {.unit = "L", .scale = 0.5, .offset = 2, .deadband = 3, .max_hz = 4, .writable = false}}}},
      {"b", DialIn{4294967295, IpAddress::parse("192.0.2.7")}, std::nullopt, "", std::nullopt, {20ms, 30ms, 40s}},
      {.name = "c", .route = OnBus{"rs485"}, .unit_id = 3, .timing = {20ms, 70ms, 40s}, .bus_device = "/dev/a"}};
  const std::vector<BusConfig> buses{
      {"rs485",
       {"/dev/a", {14400, 8, Parity::even, 2}, 70ms, 8ms, true, true},
       {{.protocol = BridgeProtocol::modbus,
         .bind = "0.0.0.0",
         .port = 5020,
         .allow = range("192.0.2.9"),
         .read_only = true},
        {.mode = BridgeMode::udp_client, .host = "h.example", .port = 9},
        {.mode = BridgeMode::mqtt},
        {.mode = BridgeMode::serial, .device = "/dev/b", .line = {300, 7, Parity::mark, 1}, .echo = true}}}};
  for (const Config& config : {first, loaded(config_text(first), disk)}) {
    CHECK(config.mqtt == MqttConfig{{"mqtts://a.example:8883", "ws://[2001:db8::1]:81/Mqtt"},
                                    "site/a",
                                    "c",
                                    "u",
                                    " s3cret ",
                                    {"/etc/ca.pem", "/c.pem", "/k.pem"},
                                    MqttVersion::v311,
                                    7s,
                                    true,
                                    "/etc/io2mqtt/pw"});
    CHECK(config.state_dir == "/etc/io2mqtt/state");
    CHECK(config.profiles_dir == "/p");
    CHECK(config.log_level == log::Level::debug);
    CHECK(config.defaults == Timing{20ms, 30ms, 40s});
    CHECK(config.modules == modules);
    CHECK(config.listeners == std::vector<ListenerConfig>{{"::", 8008, true, range("192.0.2.0/24"), 2, Framing::rtu}});
    CHECK(config.buses == buses);
    CHECK(config.store == StoreConfig{1s, 0s, 5000ULL << 20});
    CHECK(config.home_assistant == HomeAssistantConfig{false, "ha", "ha/up"});
    CHECK(config.http == HttpConfig{true, "192.0.2.1", 80, "t0ken", "/etc/io2mqtt/token"});
  }
}

TEST_CASE("mistakes about the broker") {
  refused(with_mqtt(R"("url": "http://a.example")"), "must start with mqtt://");
  refused(with_mqtt(R"("url": "mqtt://a.example:99999")"), "bad port");
  refused(with_mqtt(R"("url": "mqtt://a.example/site")"), "base_topic");
  refused(with_mqtt(R"("url": ["mqtt://a.example", "mqtt://u:p@b.example"])"), "mqtt.url[1]: a login in the URL");
  refused(with_mqtt(R"("url": [])"), "the list is empty");
  refused(with_mqtt(R"("base_topic": "a/#")"), "wildcard");
  refused(with_mqtt(R"("base_topic": "a/")"), "empty level");
  refused(with_mqtt(R"("password": "p")"), R"(add "username")");
  refused(with_mqtt(R"("keepalive": 5)"), R"(did you mean "keepalive_s"?)");
  refused(with_mqtt(R"("username": null)"), "leave the key out");
  CHECK(loaded(with_mqtt(R"("version": 5, "password": "p")")).mqtt.version == MqttVersion::v5);
}

TEST_CASE("TLS files are looked at") {
  MemoryDisk disk;
  disk.files = {{"/cert", "-----BEGIN CERTIFICATE-----"},
                {"/key", "-----BEGIN PRIVATE KEY-----"},
                {"/both", "-----BEGIN CERTIFICATE----- -----BEGIN PRIVATE KEY-----"},
                {"/locked", "-----BEGIN ENCRYPTED PRIVATE KEY-----"}};
  const auto tls = [](std::string_view keys) {
    return with_mqtt(fmt::format(R"("url": "wss://a.example", "tls": {{{}}})", keys));
  };
  refused(tls(R"("ca_file": "/none")"), "cannot read /none (No such file", disk);
  refused(tls(R"("ca_file": "/key")"), "holds no certificate", disk);
  refused(tls(R"("key_file": "/key")"), R"(add "cert_file")", disk);
  refused(tls(R"("cert_file": "/cert")"), R"(add "key_file")", disk);
  refused(tls(R"("cert_file": "/cert", "key_file": "/locked")"), "passphrase", disk);
  refused(with_mqtt(R"("tls": {"ca_file": "/cert"})"), "nothing would be encrypted", disk);
  CHECK(loaded(tls(R"("cert_file": "/both")"), disk).mqtt.tls.cert_file == "/both");
}

TEST_CASE("secrets") {
  using namespace std::string_literals;
  MemoryDisk disk;
  disk.files = {{"/run/c/pw", "p\n"}, {"/run/c/shut", failure(EACCES)}, {"/shut", failure(EACCES)}, {"/empty", "\n"},
                {"/two", "a\nb"},     {"/wide", "\xFF\xFEp\0\r\0\n\0"s}};
  const auto from = [](std::string_view path) {
    return with_mqtt(fmt::format(R"("username": "u", "password_file": "{}")", path));
  };
  Report notes("c.json");

  SUBCASE("for the daemon") {
    CHECK(loaded(from("/wide"), disk).mqtt.password == "p");
    refused(from("/empty"), "the file is empty", disk);
    refused(from("/shut"), "Permission denied", disk);
    refused(from("~/pw"), "write the full path", disk);
    refused(from("$CREDENTIALS_DIRECTORY/pw"), "LoadCredential=", disk);
    refused(with_mqtt(R"("username": "u", "password": "a", "password_file": "/wide")"), "keep one", disk);
    refused(R"({"http": {"token_file": "/two"}})", "one line", disk);
    disk.process.credentials = "/run/c";
    CHECK(loaded(from("$CREDENTIALS_DIRECTORY/pw"), disk).mqtt.password == "p");
    CHECK(loaded(from("${CREDENTIALS_DIRECTORY}/pw"), disk).mqtt.password == "p");
  }
  SUBCASE("for a person who may not see them") {
    disk.process.unchecked = &notes;
    loaded(config_text(loaded(from("$CREDENTIALS_DIRECTORY/pw"), disk)), disk);
    loaded(from("/shut"), disk);
    CHECK(notes.count() == 3);
    refused(from("/none"), "No such file", disk);
  }
  SUBCASE("for the check before a reload") {
    disk.process.unchecked = &notes;
    disk.process.is_service_user = true;
    disk.process.credentials = "/run/c";
    refused(from("/shut"), "Permission denied", disk);
    loaded(from("$CREDENTIALS_DIRECTORY/shut"), disk);
    check_only(notes.lines(), "not checked");
  }
}

TEST_CASE("the console needs a token off loopback") {
  refused(R"({"http": {"bind": "0.0.0.0"}})", "needs a token");
  refused(R"({"http": {"bind": "gateway.example"}})", "not an IP address");
  CHECK(loaded(R"({"http": {"bind": "localhost"}})").http.bind == "127.0.0.1");
  CHECK(!loaded(R"({"http": {"bind": "0.0.0.0", "enabled": false, "token_file": "/none"}})").http.enabled);
}

TEST_CASE("a port or a device has one user") {
  refused(R"({"listeners": [{"port": 8502}]})", "taken by the web console");
  refused(R"({"listeners": [{"port": 1, "bind": "192.0.2.1"}, {"port": 1, "bind": "::"}]})",
          "taken by listeners[0].port");
  refused(with_bridges(R"({"port": 1}, {"port": 1, "protocol": "modbus"})"), "taken by buses[0].bridges[0].port");
  loaded(R"({"listeners": [{"port": 1, "bind": "192.0.2.1"}, {"port": 1, "bind": "192.0.2.2"}]})");
  loaded(R"({"listeners": [{"port": 8502}], "http": {"enabled": false}})");
  loaded(with_bridges(R"({"port": 1}, {"port": 1, "mode": "udp-server"})"));
  MemoryDisk disk;
  disk.links["/dev/serial/by-id/x"] = "/dev/a";
  refused(with_bridges(R"({"mode": "serial", "device": "/dev/serial/by-id/x"})"), "same device as buses[0].device",
          disk);
}

TEST_CASE("mistakes about buses and bridges") {
  refused(with_bridges(R"({"protocol": "rfc2217", "mode": "udp-server", "port": 1})"), "TCP only");
  refused(with_bridges(R"({"protocol": "modbus", "mode": "mqtt"})"), "raw bytes only");
  refused(with_bridges(R"({"port": 1, "read_only": true})"), "only the protocol modbus");
  refused(with_bridges(R"({"mode": "tcp-client", "port": 1})"), R"("host" is missing)");
  refused(with_bridges(R"({"port": 1, "echo": true})"), R"(set "mode" to serial)");
  refused(with_bridges(R"({"port": 1, "host": "a.example"})"), "the mode tcp-server has no use for this");
  refused(with_bridges(R"({"mode": "tcp_client", "host": "a.example", "port": 1})"), R"(did you mean "tcp-client"?)");
  refused(with_bridges(R"({"port": 1, "allow": ["192.0.2.0/33"]})"), "allow[0]");
  refused(with_bridges(R"({"mode": "mqtt"}, {"mode": "mqtt"})"), "a second mqtt bridge");
  refused(R"({"buses": [{"name": "b", "device": "/dev/a", "baud": 299}]})", "from 300 to 921600");
  refused(R"({"buses": [{"name": "b", "device": "/dev/a", "data_bits": 7}], "modules": [{"name": "m", "bus": "b"}]})",
          "8 data bits");
  refused(R"({"buses": [{"name": "b", "device": "/dev/a"}, {"name": "b", "device": "/dev/b"}]})", "duplicate name");
}

}  // namespace
}  // namespace io2mqtt::config
