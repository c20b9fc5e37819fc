#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <set>

#include "config/sections/sections.hpp"
#include "config/values.hpp"
#include "config/words.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr size_t kLongestGreeting = 256;

/// Text as it is, or bytes as in "hex:0A1B". Empty if there is none.
std::string read_greeting(const Field& field) {
  std::string bytes = field.filled_text().value_or("");
  if (to_lower(bytes).starts_with("hex:")) {
    std::string digits = bytes.substr(4);
    std::erase(digits, ' ');
    if (digits.empty() || digits.size() % 2 != 0 ||
        digits.find_first_not_of("0123456789abcdefABCDEF") != std::string::npos) {
      field.mistake(R"(after "hex:" come two hexadecimal digits for each byte, as in "hex:0A1B")");
      return {};
    }
    bytes.clear();
    for (size_t at = 0; at < digits.size(); at += 2)
      bytes += static_cast<char>(std::stoi(digits.substr(at, 2), nullptr, 16));
  }
  if (bytes.size() <= kLongestGreeting) return bytes;
  field.mistake(fmt::format("is longer than {} bytes; set a shorter one in the modem", kLongestGreeting));
  return {};
}

constexpr auto kForeignModuleKeys = std::to_array<Section::ForeignKey>({
    {"slave", R"("unit_id")"},
    {"slave_id", R"("unit_id")"},
    {"device_address", R"("unit_id")"},
    {"address", R"("unit_id", or "host" for a network address)"},
    {"ip", R"("host")"},
});

class ModuleReader {
 public:
  explicit ModuleReader(const Config& config) : config_(config) {
    for (const Profile& profile : config.catalog->profiles) models_.push_back(profile.model);
    for (const BusConfig& bus : config.buses) buses_.push_back(bus.name);
  }

  ModuleSpec module(const Field& field) {
    Section section(field);
    ModuleSpec spec;
    if (!section) return spec;
    spec.name = names_.read(section, "\"pump-house\"");
    address(section, spec);
    const Profile* profile = model(section["model"]);
    serial_number(section["serial_number"], profile, spec);
    spec.timing = read_timing(section, default_timing(spec.route, profile));
    set_from(spec.connect_delay, section["connect_delay_ms"].whole(0, 60000));
    set_from(spec.all_points, section["all_points"].boolean());
    const Field points = section["points"];
    const Field derived = section["derived"];
    if (profile != nullptr) spec.model = profile->model;
    setup(section, profile, spec);
    if (profile != nullptr || !section["model"]) {
      const PossiblePoints possible(profile, *config_.catalog);
      read_points(points, possible, spec);
      read_derived(derived, possible, spec);
    }
    section.refuse_other_keys(kForeignModuleKeys);
    return spec;
  }

 private:
  const BusConfig* bus_named(const std::string& name) const {
    const auto found = std::find(buses_.begin(), buses_.end(), name);
    return found == buses_.end() ? nullptr : &config_.buses[found - buses_.begin()];
  }

  Timing default_timing(const Route& route, const Profile* profile) const {
    Timing timing = config_.defaults;
    const auto* on_bus = std::get_if<OnBus>(&route);
    if (const BusConfig* bus = on_bus != nullptr ? bus_named(on_bus->bus) : nullptr) timing.timeout = bus->port.timeout;
    if (profile != nullptr) {
      set_from(timing.poll, profile->defaults.poll);
      set_from(timing.timeout, profile->defaults.timeout);
      set_from(timing.gap, profile->defaults.gap);
    }
    return timing;
  }

  static void setup(Section& section, const Profile* profile, ModuleSpec& spec) {
    const Field field = section["setup"];
    set_from(spec.setup, field.boolean());
    if (spec.setup && !section["model"]) {
      field.mistake(R"(this writes what a profile lists; add the "model" that you mean)");
    } else if (spec.setup && profile != nullptr && profile->setup.empty()) {
      field.mistake(fmt::format(R"(the profile of {} has no "setup"; take this out)", profile->model));
    }
  }

  static void serial_number(const Field& field, const Profile* profile, ModuleSpec& spec) {
    spec.serial_number = field.whole<uint32_t>(0);
    if (!spec.serial_number) return;
    const auto* caller = std::get_if<DialIn>(&spec.route);
    if (spec.serial_number == 0U) {
      field.mistake("0 never identifies a module; take this out");
    } else if (profile != nullptr && profile->identity.empty()) {
      field.mistake(fmt::format("the model {} does not tell its serial number; take this out", profile->model));
    } else if (caller != nullptr && caller->serial_number && caller->serial_number != spec.serial_number) {
      field.mistake(
          fmt::format(R"("dial_in" admits only the serial number {}; take this out)", *caller->serial_number));
    }
  }

  const Profile* model(const Field& field) const {
    const auto name = field.filled_text();
    if (!name) return nullptr;
    const Profile* profile = config_.catalog->by_model(*name);
    if (profile == nullptr) {
      const std::string lead = fmt::format("add its profile to {}, or use one of", config_.profiles_dir);
      field.mistake(fmt::format("unknown model {}{}", quote(*name), suggestion(*name, models_, lead)));
    }
    return profile;
  }

  void address(Section& section, ModuleSpec& spec) {
    const Field host = section["host"];
    const Field caller = section["dial_in"];
    const Field bus = section["bus"];
    std::optional<Route> route;
    if (host) {
      route = dialled(section);
    } else if (caller) {
      route = dial_in(caller);
    } else if (bus) {
      route = on_bus(section, spec);
    } else if (!section.has_slip_for("host") && !section.has_slip_for("dial_in") && !section.has_slip_for("bus")) {
      section.field().mistake(R"(the address is missing; add "host", "dial_in" or "bus")");
    }
    constexpr std::string_view one_way = R"(a module has one address; keep just one of "host", "dial_in" and "bus")";
    if (host) caller.refuse(one_way);
    if (host || caller) bus.refuse(one_way);
    for (const Field& field : {section["port"], section["framing"]}) {
      if (!host && caller) field.refuse("a module that dials in takes this from its listener; take it out");
    }
    if (!host && !caller && bus) section["port"].refuse(R"(this goes with "host" only; take it out)");
    for (const Field& field : {section["baud"], section["parity"], section["stop_bits"]}) {
      if (!bus) field.refuse(R"(this goes with "bus" only; a converter's line is set in the converter)");
    }
    const Field checks_id = section["check_transaction_id"];
    set_from(spec.check_transaction_id, checks_id.boolean());

    const Field unit = section["unit_id"];
    spec.unit_id = unit.whole<uint8_t>(0);
    if (!route) return;
    spec.route = std::move(*route);
    if (!spec.check_transaction_id && framing_of(spec) != Framing::tcp) {
      checks_id.mistake("only the framing tcp has transaction ids; take this out");
    }
    if (spec.unit_id || !unit) claim_unit(unit, section.field(), spec);
  }

  std::optional<Route> dialled(Section& section) {
    const size_t before = section.field().mistakes();
    Dialled route;
    set_from(route.host, read_host(section["host"]));
    set_from(route.port, read_port(section["port"]));
    set_from(route.framing, section["framing"].choice<Framing>(kFramingWords));
    if (route.host.empty() || section.field().mistakes() != before) return std::nullopt;
    const std::string where = host_and_port(route.host, route.port);
    const auto& first = framings_.try_emplace(where, route.framing, section.field().mention()).first->second;
    if (first.first != route.framing) {
      section["framing"].mistake(
          fmt::format("{} reaches {} with the framing {}, and they share a connection; "
                      "give both the same",
                      first.second, where, word_for(kFramingWords, first.first)));
    }
    return route;
  }

  std::optional<Route> dial_in(const Field& field) const {
    const size_t before = field.mistakes();
    Section section(field);
    const Field serial = section["serial_number"];
    const Field host = section["host"];
    const Field greeting = section["greeting"];
    const DialIn route{serial.whole<uint32_t>(0), read_ip_address(host), read_greeting(greeting)};
    section.refuse_other_keys();
    if (route.serial_number == 0U) serial.mistake(R"(0 never identifies a module; use "host" instead)");
    if (section && !serial && !host && !greeting && field.mistakes() == before) {
      field.mistake(R"(nothing tells this module from others; add "serial_number", "greeting" or "host")");
    }
    if (config_.listeners.empty()) {
      field.key_mistake(R"(nothing listens for it; add "listeners": [{"port": 8008}] at the top level)");
    } else if (listeners_for(route).empty()) {
      host.mistake(R"(every listener would turn this address away; add it to an "allow" list)");
    }
    if (field.mistakes() != before || route == DialIn()) return std::nullopt;
    return route;
  }

  std::optional<Route> on_bus(Section& section, ModuleSpec& spec) const {
    const auto framing = read_serial_framing(section["framing"]);
    spec.baud = read_baud(section["baud"]);
    spec.parity = read_parity(section["parity"]);
    spec.stop_bits = section["stop_bits"].whole<uint8_t>(1, 2);
    const Field field = section["bus"];
    const auto name = field.filled_text();
    if (!name) return std::nullopt;
    if (const BusConfig* bus = bus_named(*name); bus == nullptr) {
      const auto fix = buses_.empty() ? R"(; describe it under "buses")" : suggestion(*name, buses_, "use one of");
      field.mistake(fmt::format("unknown bus {}{}", quote(*name), fix));
    } else {
      spec.bus_device = bus->port.device;
      spec.bus_framing = framing.value_or(bus->port.framing);
      if (const auto mistake = data_bits_mistake(bus->port.line.data_bits, spec.bus_framing)) field.mistake(*mistake);
    }
    return OnBus{*name};
  }

  std::vector<const ListenerConfig*> listeners_for(const DialIn& route) const {
    std::vector<const ListenerConfig*> listeners;
    for (const ListenerConfig& listener : config_.listeners) {
      if (!route.host || is_allowed(listener.allow, *route.host)) listeners.push_back(&listener);
    }
    return listeners;
  }

  /// For a module that dials in: tcp if any listener that it may reach has that.
  Framing framing_of(const ModuleSpec& spec) const {
    if (const auto* route = std::get_if<Dialled>(&spec.route)) return route->framing;
    const auto* caller = std::get_if<DialIn>(&spec.route);
    if (caller == nullptr) return spec.bus_framing;
    const auto has_tcp = [](const ListenerConfig* listener) { return listener->framing == Framing::tcp; };
    return std::ranges::any_of(listeners_for(*caller), has_tcp) ? Framing::tcp : Framing::rtu;
  }

  void claim_unit(const Field& field, const Field& entry, const ModuleSpec& spec) {
    std::set<uint8_t> units{spec.unit_id.value_or(1)};
    if (const auto* route = std::get_if<DialIn>(&spec.route)) {
      units.clear();
      for (const ListenerConfig* listener : listeners_for(*route))
        units.insert(spec.unit_id.value_or(listener->unit_id));
    }
    if (const auto mistake = unit_id_mistake(spec.unit_id.value_or(1), framing_of(spec)))
      return field.mistake(*mistake);
    for (const uint8_t unit : units) {
      const auto [first, is_new] = units_.try_emplace({spec.route, unit}, entry.mention());
      if (is_new) continue;
      return field.mistake(fmt::format("{} is the same device, with unit id {} at the same address; change one of them",
                                       first->second, unit));
    }
  }

  const Config& config_;
  std::vector<std::string> models_;
  std::vector<std::string> buses_;
  Names names_;
  /// For each host and port, and for each device, the entry that named it first.
  std::map<std::string, std::pair<Framing, std::string>> framings_;
  std::map<std::pair<Route, uint8_t>, std::string> units_;
};

}  // namespace

std::vector<ModuleSpec> read_modules(const Field& field, const Config& config) {
  ModuleReader reader(config);
  std::vector<ModuleSpec> modules;
  for (const Field& item : field.items(kMaxModules)) modules.push_back(reader.module(item));
  return modules;
}

}  // namespace io2mqtt::config
