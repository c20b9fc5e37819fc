#include <doctest/doctest.h>

#include <string>

#include "config/support.hpp"

namespace io2mqtt::config {
namespace {

std::string with_server(const std::string& keys, const std::string& more = "") {
  return R"({"modules": [{"name": "pump-house", "host": "192.0.2.1"}], "modbus_servers": [{)" + keys + "}]" + more +
         "}";
}

TEST_CASE("a Modbus server is on loopback and read-only unless told otherwise") {
  const Config config = loaded(with_server(R"("port": 5020, "units": {"0": "pump-house", "255": "pump-house"})"));
  CHECK(config.modbus_servers ==
        std::vector<ModbusServerConfig>{{"127.0.0.1", 5020, {}, false, {{0, "pump-house"}, {255, "pump-house"}}}});
  CHECK(loaded(config_text(config)).modbus_servers == config.modbus_servers);
  CHECK(config_warnings(config).empty());
}

TEST_CASE("the mistakes in a Modbus server are named") {
  const std::string units = R"("units": {"1": "pump-house"})";
  refused(with_server(R"("port": 5020)"), "units");
  refused(with_server(R"("port": 5020, "units": {})"), "no unit id leads to a module");
  refused(with_server(R"("port": 5020, "units": {"1": "pumphouse"})"), R"(did you mean "pump-house")");
  for (const std::string key : {"256", "01", "-1", "", "one"}) {
    refused(with_server(R"("port": 5020, "units": {")" + key + R"(": "pump-house"})"), "a unit id from 0 to 255");
  }
  refused(with_server(R"("port": 8502, )" + units), "port 8502 is taken by the web console");
  refused(with_server(R"("port": 8008, )" + units, R"(, "listeners": [{"port": 8008}])"), "is taken by listeners[0]");
}

TEST_CASE("a Modbus server may lead to a module that a listener will admit") {
  const std::string keys = R"("port": 5020, "units": {"1": "n7222-1001"})";
  refused(with_server(keys), "no module is named");
  CHECK(mistakes_in(with_server(keys, R"(, "listeners": [{"port": 8008, "accept": "any"}])")).empty());
}

TEST_CASE("a Modbus server that lets anyone write gets a warning") {
  const std::string keys = R"("port": 5020, "bind": "0.0.0.0", "writable": true, "units": {"1": "pump-house"})";
  CHECK(config_warnings(loaded(with_server(keys))).size() == 1);
  CHECK(config_warnings(loaded(with_server(keys + R"(, "allow": ["192.0.2.7"])"))).empty());
}

}  // namespace
}  // namespace io2mqtt::config
