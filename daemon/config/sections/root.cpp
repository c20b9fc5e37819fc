#include <cerrno>

#include "config/profiles/catalog.hpp"
#include "config/sections/sections.hpp"
#include "config/values.hpp"
#include "config/words.hpp"

namespace io2mqtt::config {
namespace {

constexpr int64_t kDaySeconds = 86400;

StoreConfig read_store(const Field& field) {
  Section section(field);
  StoreConfig store;
  set_from(store.save, section["save_s"].whole(1, kDaySeconds));
  set_from(store.history, section["history_s"].whole(0, kDaySeconds));
  if (const auto megabytes = section["max_mb"].whole<uint64_t>(1, 1 << 20)) store.max_bytes = *megabytes << 20;
  section.refuse_other_keys();
  return store;
}

HomeAssistantConfig read_home_assistant(const Field& field) {
  Section section(field);
  HomeAssistantConfig home;
  set_from(home.enabled, section["enabled"].boolean());
  set_from(home.prefix, read_topic(section["prefix"]));
  set_from(home.status_topic, read_topic(section["status_topic"]));
  set_from(home.language, section["language"].choice<Language>(kLanguageWords));
  section.refuse_other_keys();
  return home;
}

std::vector<uint32_t> files_of_entries(const Node& root, std::string_view key) {
  std::vector<uint32_t> files;
  for (const Node& list : root.children) {
    if (list.key != key) continue;
    for (const Node& entry : list.children) files.push_back(entry.place.file);
  }
  return files;
}

Config read_root(const Field& root, const Files& files, Catalog catalog, Mistakes& profile_mistakes) {
  Section section(root);
  Config config;
  section["$schema"].text();
  config.mqtt = read_mqtt(section["mqtt"], files);
  set_from(config.state_dir, files.path(section["state_dir"]));
  set_from(config.log_level, section["log_level"].choice<log::Level>(kLogLevelWords));
  config.store = read_store(section["store"]);
  config.home_assistant = read_home_assistant(section["home_assistant"]);

  Section defaults(section["defaults"]);
  config.defaults = read_timing(defaults, {});
  defaults.refuse_other_keys();

  const Field folder = section["profiles_dir"];
  set_from(config.profiles_dir, files.path(folder));
  const int error = add_profiles(catalog, files.disk, config.profiles_dir, profile_mistakes);
  if (error != 0 && (error != ENOENT || config.profiles_dir != Config().profiles_dir)) {
    folder.mistake(read_failure(config.profiles_dir, error));
  }
  config.catalog = std::make_shared<const Catalog>(std::move(catalog));

  // The console claims its port first, since it may have it without a line in the file to point at.
  Claims claims(files.disk);
  config.http = read_http(section["http"], files, claims);
  config.listeners = read_listeners(section["listeners"], claims);
  config.buses = read_buses(section["buses"], files, claims);
  config.modules = read_modules(section["modules"], config);
  config.modbus_servers = read_modbus_servers(section["modbus_servers"], config, claims);
  section.refuse_other_keys();
  return config;
}

}  // namespace

Timing read_timing(Section& section, Timing timing) {
  set_from(timing.poll, read_poll(section["poll_ms"]));
  set_from(timing.timeout, read_timeout(section["timeout_ms"]));
  set_from(timing.gap, read_gap(section["gap_ms"]));
  set_from(timing.refresh, section["refresh_s"].whole(1, kDaySeconds));
  set_from(timing.min_interval, section["min_interval_ms"].whole(0, kDaySeconds * 1000));
  return timing;
}

Expected<Config, Mistakes> read_config(std::span<const Source> sources, const Files& files, Catalog catalog) {
  Report report(sources.front().name);
  const auto root = join_sources(sources, report);
  if (!root) return failure(report.lines());
  Mistakes mistakes;
  Config config = read_root(Field(*root, report), files, std::move(catalog), mistakes);
  for (std::string& line : report.lines()) mistakes.push_back(std::move(line));
  if (!mistakes.empty()) return failure(std::move(mistakes));
  config.origins = {report.files(), files_of_entries(*root, "modules"), files_of_entries(*root, "buses")};
  return config;
}

}  // namespace io2mqtt::config
