#include <fmt/core.h>

#include <algorithm>
#include <set>
#include <thread>

#include "cli/commands.hpp"
#include "cli/target.hpp"
#include "config/load.hpp"
#include "config/words.hpp"
#include "device/values/payload.hpp"
#include "explore/inspect.hpp"
#include "util/json.hpp"
#include "util/text.hpp"

namespace io2mqtt::cli {
namespace {

constexpr size_t kDumpColumns = 10;

void print_identity(const ModuleSpec& spec, const ModuleStatus& status) {
  const auto row = [](std::string_view name, const std::string& value) {
    fmt::print("{:<15}{}\n", name, printable(value));
  };
  const auto* on_bus = std::get_if<OnBus>(&spec.route);
  const bool is_device = on_bus != nullptr && on_bus->bus.starts_with('/');
  row("Address", fmt::format("{}, unit id {}", is_device ? on_bus->bus : address_text(spec, status), status.unit_id));
  if (status.layout || status.identity) row("Model", status.layout ? status.layout->model : status.identity->name);
  if (!status.identity) return;
  const Identity& identity = *status.identity;
  row("Model number", std::to_string(identity.model_number));
  row("Serial number", std::to_string(identity.serial_number));
  row("Firmware", identity.firmware);
  row("Boot loader", identity.boot_loader);
  row("Own unit id", std::to_string(identity.unit_id));
  if (identity.baud != 0) row("Baud rate", std::to_string(identity.baud));
}

std::string shown_value(const Point& point, const Value& value) {
  if (const auto* on = std::get_if<bool>(&value)) return *on ? "on" : "off";
  if (is_null(value)) return "unknown";
  return printable(value_json(value) + (point.unit.empty() ? "" : " " + point.unit));
}

void print_reading(std::string_view title, const Reading& reading) {
  if (reading.values.empty()) return;
  size_t width = 0;
  for (const auto& [index, value] : reading.values) width = std::max(width, reading.layout->points[index].name.size());
  fmt::print("\n{}\n", title);
  for (const auto& [index, value] : reading.values) {
    const Point& point = reading.layout->points[index];
    fmt::print("  {:<{}}  {:<14}  {}\n", point.name, width, shown_value(point, value), printable(point.label));
  }
}

void print_registers(const explore::Inspection& seen) {
  for (const auto& [block, words] : seen.registers) {
    fmt::print("\n{} {} to {}", config::word_for(config::kTableWords, block.table), block.address, block.end() - 1);
    for (size_t at = 0; at < words.size(); ++at) {
      if (at % kDumpColumns == 0) fmt::print("\n  {:>5}:", block.address + at);
      fmt::print(" {:0{}x}", words[at], holds_bits(block.table) ? 1 : 4);
    }
    fmt::print("\n");
  }
}

std::string inspection_json(const ModuleSpec& spec, const explore::Inspection& seen, bool dump) {
  // Joined as text, so that every number keeps the digits that MQTT would show.
  std::string text = info_json(spec, seen.status);
  text.pop_back();
  const auto reading = [](const Reading& part) { return part.layout ? reading_json(part) : "null"; };
  text += fmt::format(R"(,"state":{},"settings":{})", reading(seen.state), reading(seen.settings));
  if (dump) {
    Json blocks = Json::array();
    for (const auto& [block, words] : seen.registers) {
      blocks.push_back({{"table", config::word_for(config::kTableWords, block.table)},
                        {"address", block.address},
                        {"values", words}});
    }
    text += R"(,"registers":)" + to_text(blocks);
  }
  return text + '}';
}

/// How the target is named in what is printed.
ModuleSpec spec_for(const Target& target) {
  const explore::Query& query = target.query;
  ModuleSpec spec{.unit_id = query.unit.id};
  if (query.is_serial()) {
    spec.route = OnBus{target.holding.bus.empty() ? query.device : target.holding.bus};
  } else if (!query.host.empty()) {
    spec.route = Dialled{query.host, query.port};
  } else {
    spec.route = DialIn();
  }
  return spec;
}

/// The model that was asked for. Otherwise the configured one, if such a device cannot name itself.
Expected<std::string, int> choose_model(const ProbeOptions& options, const Target& target, Catalog& catalog) {
  if (!options.profile_file.empty()) {
    auto profile = load_profile(options.profile_file);
    if (!profile) {
      for (const std::string& line : profile.error()) fmt::print(stderr, "{}\n", line);
      return failure(kExitBadConfig);
    }
    return catalog.profiles.insert(catalog.profiles.begin(), std::move(*profile))->model;
  }
  if (!options.model.empty()) {
    if (const Profile* profile = catalog.by_model(options.model)) return profile->model;
    std::vector<std::string> models;
    models.reserve(catalog.profiles.size());
    for (const Profile& profile : catalog.profiles) models.push_back(profile.model);
    const std::string guess = did_you_mean(options.model, models);
    return failure(complain("probe",
                            fmt::format("unknown model {}{}", quote(options.model),
                                        guess.empty() ? "; `io2mqtt models` lists them" : guess),
                            kExitUsage));
  }
  const explore::ModulesAtPlace there = target.site.modules_at(target.query);
  std::set<std::string> models;
  for (const auto& [module, match] : there.answering_to(target.query.unit.id)) {
    if (match != explore::ModulesAtPlace::Match::caller) models.insert(module->model);
  }
  // Where 255 could stand for several models, a guess would show one device's registers as another's values.
  const Profile* profile = models.size() == 1 ? catalog.by_model(*models.begin()) : nullptr;
  return profile != nullptr && profile->identity.empty() ? profile->model : std::string();
}

explore::Inspection inspect(const Target& target, const ModuleSpec& spec, const Catalog& catalog) {
  const Profile* profile = catalog.by_model(spec.model);
  explore::Unit unit = target.query.unit;
  if (!unit.timeout && profile != nullptr) unit.timeout = profile->defaults.timeout;
  const Millis gap = profile != nullptr ? profile->defaults.gap.value_or(0ms) : 0ms;
  explore::Inspection seen;
  const auto opened = target.with_reader([&](const explore::ReadCells& cells) {
    const explore::Read read = explore::whole_blocks([&](const explore::Unit& asked, Block block) {
      std::this_thread::sleep_for(gap);
      return cells(asked, block);
    });
    seen = explore::inspect_module(explore::reads_of(read, unit), spec, catalog);
  });
  if (!opened) seen.status = {.availability = Availability::offline, .error = opened.error(), .unit_id = unit.id};
  return seen;
}

}  // namespace

int probe_command(const ProbeOptions& options) {
  const auto target = find_target("probe", options.target, options.reach);
  if (!target) return target.error();
  Catalog catalog = *target->site.catalog;
  ModuleSpec spec = spec_for(*target);
  const auto model = choose_model(options, *target, catalog);
  if (!model) return model.error();
  spec.model = *model;

  explore::Inspection seen = inspect(*target, spec, catalog);
  const bool failed = !seen.status.error.empty();
  // A bug report needs the name and serial number most when the module could not be used.
  if (const auto read = seen.registers.find(kIdentityBlock); failed && read != seen.registers.end()) {
    if (Identity identity = parse_identity(read->second, catalog); !identity.name.empty()) {
      seen.status.identity = std::move(identity);
    }
  }
  if (options.json) {
    fmt::print("{}\n", inspection_json(spec, seen, options.dump));
  } else if (!failed || !seen.registers.empty()) {
    print_identity(spec, seen.status);
    print_reading("State", seen.state);
    print_reading("Settings", seen.settings);
    if (options.dump) print_registers(seen);
  }
  std::fflush(stdout);
  for (const std::string& warning : seen.status.warnings) fmt::print(stderr, "io2mqtt probe: {}\n", printable(warning));
  if (!failed) return kExitDone;
  const std::string& error = seen.status.error;
  // The fix that the gateway's log gives is for a configuration.
  const size_t fix = error.find("give it the \"model\"");
  return complain(
      "probe", fix == std::string::npos ? error : error.substr(0, fix) + "give --model, with one of `io2mqtt models`");
}

}  // namespace io2mqtt::cli
