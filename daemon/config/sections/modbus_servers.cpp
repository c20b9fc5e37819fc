#include <fmt/core.h>

#include <algorithm>
#include <charconv>

#include "config/sections/sections.hpp"
#include "config/values.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr size_t kMostModbusServers = 256;

/// In one spelling only, so that no two keys name the same unit.
std::optional<uint8_t> parse_unit_key(const std::string& key) {
  uint8_t unit = 0;
  std::from_chars(key.data(), key.data() + key.size(), unit);
  return key == std::to_string(unit) ? std::optional(unit) : std::nullopt;
}

/// A listener that accepts any module names it by its model and its serial number, as in "N7222-1001".
bool may_be_admitted(const std::string& name, const Config& config) {
  const size_t dash = name.find_last_not_of("0123456789");
  return dash != std::string::npos && name[dash] == '-' && dash + 1 < name.size() &&
         std::ranges::any_of(config.listeners, &ListenerConfig::accept_any);
}

std::map<uint8_t, std::string> read_units(const Field& field, const Config& config,
                                          const std::vector<std::string>& modules) {
  std::map<uint8_t, std::string> units;
  const std::vector<Field> members = field.members();
  if (field.is(Node::Type::object) && members.empty()) {
    field.mistake(R"(no unit id leads to a module; write for example {"1": "pump-house"})");
  }
  for (const Field& member : members) {
    const auto unit = parse_unit_key(member.key());
    if (!unit) member.key_mistake(R"(this must be a unit id from 0 to 255, as in {"1": "pump-house"})");
    const auto name = member.filled_text();
    if (name && std::ranges::find(modules, *name) == modules.end() && !may_be_admitted(*name, config)) {
      member.mistake(
          fmt::format("no module is named {}{}", quote(*name), suggestion(*name, modules, "the modules are")));
    }
    if (unit && name) units[*unit] = *name;
  }
  return units;
}

}  // namespace

std::vector<ModbusServerConfig> read_modbus_servers(const Field& field, const Config& config, Claims& claims) {
  std::vector<ModbusServerConfig> servers;
  if (!field) return servers;
  std::vector<std::string> modules;
  modules.reserve(config.modules.size());
  for (const ModuleSpec& spec : config.modules) modules.push_back(spec.name);
  for (const Field& item : field.items(kMostModbusServers)) {
    Section section(item);
    ModbusServerConfig& server = servers.emplace_back();
    set_from(server.bind, read_bind(section["bind"]));
    set_from(server.port, read_port(section.required("port", "5020")));
    claims.port(section["port"], Claims::Transport::tcp, server.bind, server.port);
    server.allow = read_allow(section["allow"]);
    set_from(server.writable, section["writable"].boolean());
    server.units = read_units(section.required("units", R"({"1": "pump-house"})"), config, modules);
    section.refuse_other_keys();
  }
  return servers;
}

}  // namespace io2mqtt::config
