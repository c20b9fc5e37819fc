#include "explore/site.hpp"

#include <sys/stat.h>

#include <algorithm>

#include "util/text.hpp"

namespace io2mqtt::explore {
namespace {

bool is_same_device(const std::string& path, const std::string& other) {
  struct stat first {};
  struct stat second {};
  return path == other || (::stat(path.c_str(), &first) == 0 && ::stat(other.c_str(), &second) == 0 &&
                           S_ISCHR(first.st_mode) && S_ISCHR(second.st_mode) && first.st_rdev == second.st_rdev);
}

}  // namespace

Site Site::from(const Config& config) {
  Site site{.buses = config.buses, .catalog = config.catalog};
  for (ModuleSpec spec : config.modules) {
    if (const auto* dial_in = std::get_if<DialIn>(&spec.route); dial_in != nullptr && !spec.unit_id) {
      const auto listener = std::ranges::find_if(config.listeners, [&](const ListenerConfig& each) {
        return !dial_in->host || is_allowed(each.allow, *dial_in->host);
      });
      if (listener != config.listeners.end()) spec.unit_id = listener->unit_id;
    }
    site.modules.add(KnownModule::from(spec, *config.catalog));
  }
  return site;
}

Expected<Query> Site::resolve(Query query) const {
  if (!query.module.empty()) {
    const KnownModule* module = modules.named(query.module);
    if (module == nullptr) return failure("there is no module " + quote(query.module));
    Unit& unit = query.unit;
    if (!std::holds_alternative<DialIn>(module->route)) {
      const modbus::Target& own = module->target;
      const modbus::Target target = unit.applied_to(own);
      unit = {query.has_unit_id ? unit.id : own.unit_id,
              target.framing,
              target.timeout,
              target.baud,
              target.parity,
              target.stop_bits};
      query.has_unit_id = true;
      query.module.clear();
    }
    if (const auto* on_bus = std::get_if<OnBus>(&module->route)) query.bus = on_bus->bus;
    if (const auto* dialled = std::get_if<Dialled>(&module->route)) {
      query.host = dialled->host;
      query.port = dialled->port;
    }
  }
  if (!query.bus.empty() && bus_of(query) == nullptr) return failure("there is no bus " + quote(query.bus));
  if (auto mistake = mistake_in(query)) return failure(std::move(*mistake));
  return query;
}

const BusConfig* Site::bus_of(const Query& query) const {
  const auto found = std::ranges::find_if(buses, [&](const BusConfig& bus) {
    return bus.name == query.bus || (!query.device.empty() && is_same_device(bus.port.device, query.device));
  });
  return found == buses.end() ? nullptr : &*found;
}

ModulesAtPlace Site::modules_at(const Query& query) const {
  if (const KnownModule* module = modules.named(query.module)) return modules.on_link(module->route);
  if (const BusConfig* bus = bus_of(query)) return modules.on_link(OnBus{bus->name});
  return query.host.empty() ? ModulesAtPlace() : modules.at_host(query.host, query.port, query.unit.id);
}

void Site::recognise(const Query& query, std::vector<Finding>& findings) const {
  if (findings.empty()) return;
  const ModulesAtPlace on_line = modules_at(query);
  auto by_address = query.range ? modules.by_address(query.port) : std::map<IpAddress, ModulesAtPlace>();
  for (Finding& finding : findings) {
    if (!finding.module.empty()) continue;
    const KnownModule* module = modules.recognise(finding, finding.address ? by_address[*finding.address] : on_line);
    if (module == nullptr) continue;
    finding.module = module->name;
    if (finding.name.empty() && finding.model.empty()) finding.model = module->model;
  }
}

PortConfig Site::port_for(const Query& query) const {
  const BusConfig* bus = bus_of(query);
  PortConfig port = bus != nullptr ? bus->port : PortConfig{.device = query.device, .timeout = Timing().timeout};
  port.line.baud = query.unit.baud.value_or(port.line.baud);
  port.line.parity = query.unit.parity.value_or(port.line.parity);
  port.line.stop_bits = query.unit.stop_bits.value_or(port.line.stop_bits);
  port.line.data_bits = query.data_bits.value_or(port.line.data_bits);
  port.echo = port.echo || query.echo;
  return port;
}

Expected<void> Site::read_directly(const Query& query, const std::stop_token& stop,
                                   const std::function<void(const ReadCells&)>& work) const {
  if (!query.module.empty()) return failure(quote(query.module) + " dials in, so only the running gateway reaches it");
  const ModulesAtPlace there = modules_at(query);
  const auto guarded = [&](const Read& read) { work(sparing_counters(read, there, *catalog)); };
  if (query.is_serial()) {
    const BusConfig* bus = bus_of(query);
    return with_port(port_for(query), bus != nullptr ? bus->port.framing : Framing::rtu, stop, guarded);
  }
  const KnownModule* module = there.link_for(query.unit.id);
  const Framing framing = module != nullptr ? module->target.framing : Framing::tcp;
  return with_connection({query.host, query.port, framing}, query.unit.timeout.value_or(Timing().timeout), stop,
                         guarded);
}

}  // namespace io2mqtt::explore
