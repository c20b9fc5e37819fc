#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <set>

#include "config/load.hpp"
#include "config/sections/possible_points.hpp"
#include "device/profile/device_class.hpp"
#include "device/profile/layout.hpp"
#include "device/signals/pace_warning.hpp"
#include "util/text.hpp"

namespace io2mqtt {
namespace {

/// The plain space, the no-break space of text that was pasted, and the wide space of Chinese keyboards.
bool has_space_around(std::string_view name) {
  constexpr std::array<std::string_view, 3> spaces{" ", "\u00a0", "\u3000"};
  return std::any_of(spaces.begin(), spaces.end(),
                     [name](std::string_view space) { return name.starts_with(space) || name.ends_with(space); });
}

/// The points that a module will have. Without a model, those that it gives a class are taken for numbers.
std::vector<Point> expected_points(const ModuleSpec& module, const Catalog& catalog) {
  if (const Profile* model = catalog.by_model(module.model)) return make_layout(*model, module).points;
  Profile mentioned;
  for (const auto& [name, options] : module.points) {
    if (options.device_class) mentioned.points.push_back({.name = name});
  }
  return make_layout(mentioned, module).points;
}

/// Each is given once, for the first point that has it.
void add_release_notes(const Config& config, std::vector<std::string>& warnings) {
  std::set<std::string> given;
  for (size_t at = 0; at < config.modules.size(); ++at) {
    for (const Point& point : expected_points(config.modules[at], *config.catalog)) {
      const auto note = point.enabled ? newer_release_note(point) : std::nullopt;
      if (!note || !given.insert(*note).second) continue;
      warnings.push_back(fmt::format("{}: {} of the module {}: {}", printable(config.origins.of_module(at)), point.name,
                                     quote(config.modules[at].name), *note));
    }
  }
}

void add_pace_warnings(const Config& config, size_t at, std::vector<std::string>& warnings) {
  const ModuleSpec& module = config.modules[at];
  const Profile* model = config.catalog->by_model(module.model);
  const auto warn = [&](const Point& point) {
    if (const auto warning = pace_warning(point, module.timing.poll)) {
      warnings.push_back(fmt::format("{}: {} of the module {}: {}", printable(config.origins.of_module(at)), point.name,
                                     quote(module.name), *warning));
    }
  };
  if (model == nullptr) {
    // Nothing says that it counts edges.
    for (const auto& [name, options] : module.points) warn(config::with_options({.name = name}, options));
    return;
  }
  for (const Point& point : model->points) {
    if (point.kind != Kind::input) continue;
    const auto options = module.points.find(point.name);
    warn(options == module.points.end() ? point : config::with_options(point, options->second));
  }
}

/// Of the profiles in use, for each point that is only read.
void add_limit_warnings(const Config& config, std::vector<std::string>& warnings) {
  std::set<std::pair<std::string, std::string>> given;
  for (const ModuleSpec& module : config.modules) {
    const Profile* model = config.catalog->by_model(module.model);
    if (model == nullptr) continue;
    for (const Point& point : model->points) {
      const bool is_reading = (point.kind == Kind::value || point.kind == Kind::total) && point.is_number();
      if (!is_reading || point.writable || point.valid || (!point.min && !point.max)) continue;
      const auto options = module.points.find(point.name);
      if (options != module.points.end() && (options->second.valid || options->second.writable == true)) continue;
      if (!given.emplace(model->model, point.name).second) continue;
      warnings.push_back(fmt::format(
          R"({} of the model {}: "min" and "max" limit only commands; to make a reading outside them null, add "valid")",
          point.name, quote(model->model)));
    }
  }
}

}  // namespace

std::vector<std::string> config_warnings(const Config& config) {
  std::vector<std::string> warnings;
  const auto check = [&warnings](const std::string& file, std::string_view kind, const std::string& name) {
    if (!has_space_around(name)) return;
    warnings.push_back(
        fmt::format("{}: the name of the {} {} begins or ends with a space, and so does its level in the topics; take "
                    "the space out unless you mean it",
                    printable(file), kind, quote(name)));
  };
  for (size_t at = 0; at < config.modules.size(); ++at)
    check(config.origins.of_module(at), "module", config.modules[at].name);
  for (size_t at = 0; at < config.buses.size(); ++at) check(config.origins.of_bus(at), "bus", config.buses[at].name);
  for (const ModbusServerConfig& server : config.modbus_servers) {
    const auto address = IpAddress::parse(server.bind);
    if (!server.writable || !server.allow.empty() || (address && address->is_loopback())) continue;
    warnings.push_back(
        fmt::format(R"(the Modbus server {} lets anyone who can reach it switch relays; list its clients in "allow")",
                    host_and_port(server.bind, server.port)));
  }
  for (size_t at = 0; at < config.modules.size(); ++at) add_pace_warnings(config, at, warnings);
  add_limit_warnings(config, warnings);
  if (config.home_assistant.enabled) add_release_notes(config, warnings);
  return warnings;
}

}  // namespace io2mqtt
