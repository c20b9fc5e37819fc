#include <fmt/core.h>

#include <algorithm>

#include "cli/commands.hpp"
#include "config/load.hpp"
#include "config/values.hpp"
#include "config/words.hpp"
#include "device/payload.hpp"
#include "link/inspect.hpp"
#include "util/json.hpp"
#include "util/text.hpp"

namespace io2mqtt::cli {
namespace {

constexpr size_t kDumpColumns = 10;

void print_identity(const ModuleSpec& spec, const ModuleStatus& status) {
  const auto row = [](std::string_view name, const std::string& value) {
    fmt::print("{:<15}{}\n", name, printable(value));
  };
  row("Address", fmt::format("{}, unit id {}", address_text(spec, status), *spec.unit_id));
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

void print_registers(const link::Inspection& seen) {
  for (const auto& [block, words] : seen.registers) {
    fmt::print("\n{} {} to {}", config::word_for(config::kTableWords, block.table), block.address, block.end() - 1);
    for (size_t at = 0; at < words.size(); ++at) {
      if (at % kDumpColumns == 0) fmt::print("\n  {:>5}:", block.address + at);
      fmt::print(" {:0{}x}", words[at], holds_bits(block.table) ? 1 : 4);
    }
    fmt::print("\n");
  }
}

std::string inspection_json(const ModuleSpec& spec, const link::Inspection& seen, bool dump) {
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

Expected<ModuleSpec> probe_target(const ProbeOptions& options) {
  const auto address = config::parse_host_and_port(options.address, Dialled().port);
  if (!address) return failure(fmt::format("{} {}", quote(options.address), address.error()));
  const Framing framing = options.rtu ? Framing::rtu : Framing::tcp;
  if (auto mistake = config::unit_id_mistake(options.unit_id, framing)) return failure(std::move(*mistake));
  return ModuleSpec{.name = options.address,
                    .route = Dialled{address->host, address->port, framing},
                    .unit_id = static_cast<uint8_t>(options.unit_id),
                    .timing = {.timeout = Millis(options.timeout_ms)}};
}

}  // namespace

int probe_command(const ProbeOptions& options) {
  auto spec = probe_target(options);
  if (!spec) {
    fmt::print(stderr, "io2mqtt probe: {}\n", spec.error());
    return kExitUsage;
  }
  Catalog catalog = builtin_catalog();
  if (!options.profile_file.empty()) {
    auto profile = load_profile(options.profile_file);
    if (!profile) {
      for (const std::string& line : profile.error()) fmt::print(stderr, "{}\n", line);
      return kExitBadConfig;
    }
    spec->model = profile->model;
    catalog.profiles.insert(catalog.profiles.begin(), std::move(*profile));
  }

  link::Inspection seen = link::inspect_module(*spec, catalog);
  const bool failed = !seen.status.error.empty();
  // A bug report needs the name and serial number most when the module could not be used.
  if (const auto read = seen.registers.find(kIdentityBlock); failed && read != seen.registers.end()) {
    if (Identity identity = parse_identity(read->second, catalog); !identity.name.empty()) {
      seen.status.identity = std::move(identity);
    }
  }
  if (options.json) {
    fmt::print("{}\n", inspection_json(*spec, seen, options.dump));
  } else if (!failed || !seen.registers.empty()) {
    print_identity(*spec, seen.status);
    print_reading("State", seen.state);
    print_reading("Settings", seen.settings);
    if (options.dump) print_registers(seen);
  }
  std::fflush(stdout);
  for (const std::string& warning : seen.status.warnings) fmt::print(stderr, "io2mqtt probe: {}\n", printable(warning));
  if (failed) fmt::print(stderr, "io2mqtt probe: {}\n", printable(seen.status.error));
  return failed ? kExitFailed : kExitDone;
}

}  // namespace io2mqtt::cli
