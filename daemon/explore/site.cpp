#include "explore/site.hpp"

#include <sys/stat.h>

#include <algorithm>
#include <set>

#include "util/addresses.hpp"
#include "util/text.hpp"

namespace io2mqtt::explore {
namespace {

std::set<IpAddress> addresses_of(const std::string& host) {
  if (const auto literal = IpAddress::parse(host)) return {*literal};
  std::set<IpAddress> addresses;
  for (const SocketAddress& address : look_up_host(host, 0).value_or(std::vector<SocketAddress>())) {
    addresses.insert(IpAddress::from(*address.get()));
  }
  return addresses;
}

bool is_same_device(const std::string& path, const std::string& other) {
  struct stat first {};
  struct stat second {};
  return path == other || (::stat(path.c_str(), &first) == 0 && ::stat(other.c_str(), &second) == 0 &&
                           S_ISCHR(first.st_mode) && S_ISCHR(second.st_mode) && first.st_rdev == second.st_rdev);
}

}  // namespace

Expected<Query> Site::resolve(Query query) const {
  if (!query.module.empty()) {
    const auto module = std::ranges::find(modules, query.module, &ModuleSpec::name);
    if (module == modules.end()) return failure("there is no module " + quote(query.module));
    Unit& unit = query.unit;
    if (!std::holds_alternative<DialIn>(module->route)) {
      const modbus::Target own = polling::target_of(*module);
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

std::vector<ModuleSpec> Site::modules_at(const Query& query) const {
  const BusConfig* bus = bus_of(query);
  std::vector<ModuleSpec> found;
  for (const ModuleSpec& module : modules) {
    const auto* dialled = std::get_if<Dialled>(&module.route);
    if (module.name == query.module || (bus != nullptr && module.route == Route(OnBus{bus->name})) ||
        (dialled != nullptr && dialled->host == query.host && dialled->port == query.port)) {
      found.push_back(module);
    }
  }
  if (!found.empty() || query.host.empty()) return found;
  const auto by_address = modules_by_address(query.port);
  if (by_address.empty()) return found;
  for (const IpAddress& address : addresses_of(query.host)) {
    if (const auto there = by_address.find(address); there != by_address.end()) return there->second;
  }
  return found;
}

std::map<IpAddress, std::vector<ModuleSpec>> Site::modules_by_address(uint16_t port) const {
  std::map<std::string, std::set<IpAddress>> looked_up;
  std::map<IpAddress, std::vector<ModuleSpec>> found;
  for (const ModuleSpec& module : modules) {
    const auto* dialled = std::get_if<Dialled>(&module.route);
    if (dialled == nullptr || dialled->port != port) continue;
    const auto [host, is_new] = looked_up.try_emplace(dialled->host);
    if (is_new) host->second = addresses_of(dialled->host);
    for (const IpAddress& address : host->second) found[address].push_back(module);
  }
  return found;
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
  const std::vector<ModuleSpec> there = modules_at(query);
  const auto guarded = [&](const Read& read) { work(sparing_counters(read, there, *catalog)); };
  if (query.is_serial()) {
    const BusConfig* bus = bus_of(query);
    return with_port(port_for(query), bus != nullptr ? bus->port.framing : Framing::rtu, stop, guarded);
  }
  const Framing framing = there.empty() ? Framing::tcp : std::get<Dialled>(there.front().route).framing;
  return with_connection({query.host, query.port, framing}, query.unit.timeout.value_or(Timing().timeout), stop,
                         guarded);
}

}  // namespace io2mqtt::explore
