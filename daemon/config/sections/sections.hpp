#pragma once

#include "config/claims.hpp"
#include "config/config.hpp"
#include "config/files.hpp"
#include "config/load.hpp"
#include "config/point_options.hpp"
#include "config/sections/possible_points.hpp"
#include "config/sources.hpp"
#include "config/syntax/field.hpp"

// One reader for each part of the configuration. Each reports its mistakes and returns what it could make out.
namespace io2mqtt::config {

/// The whole configuration, from one source or more. The user's profiles are added to `catalog`.
Expected<Config, Mistakes> read_config(std::span<const Source> sources, const Files& files, Catalog catalog);

MqttConfig read_mqtt(const Field& field, const Files& files);
HttpConfig read_http(const Field& field, const Files& files, Claims& claims);
bool is_on_loopback(const HttpConfig& http);
std::vector<ListenerConfig> read_listeners(const Field& field, Claims& claims);
std::vector<BusConfig> read_buses(const Field& field, const Files& files, Claims& claims);

Timing read_timing(Section& section, Timing timing);
/// `config` has its defaults, catalog, listeners and buses already.
std::vector<ModuleSpec> read_modules(const Field& field, const Config& config);
/// `config` has its listeners and modules already.
std::vector<ModbusServerConfig> read_modbus_servers(const Field& field, const Config& config, Claims& claims);

std::vector<OptionMistake> mistakes_when_applied(const Point& point, const PointOptions& options);
/// `spec` has its other keys already.
void read_points(const Field& field, const PossiblePoints& possible, ModuleSpec& spec);
/// `spec` has its points already.
void read_derived(const Field& field, const PossiblePoints& possible, ModuleSpec& spec);

}  // namespace io2mqtt::config
