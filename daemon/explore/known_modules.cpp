#include "explore/known_modules.hpp"

#include <algorithm>

#include "polling/identify.hpp"
#include "util/addresses.hpp"
#include "util/text.hpp"

namespace io2mqtt::explore {
namespace {

using Match = ModulesAtPlace::Match;

HostAddresses::Addresses ask_resolver(const std::string& name) {
  HostAddresses::Addresses addresses;
  for (const SocketAddress& address : look_up_host(name, 0).value_or(std::vector<SocketAddress>())) {
    addresses.insert(IpAddress::from(*address.get()));
  }
  return addresses;
}

/// Null unless the module is dialled on this port.
const std::string* dialled_host(const KnownModule& module, uint16_t port) {
  const auto* dialled = std::get_if<Dialled>(&module.route);
  return dialled != nullptr && dialled->port == port ? &dialled->host : nullptr;
}

/// A device on the network answers to 0 and 255 as well as to its own unit id. On a serial line, also behind a
/// transparent converter, an entry's 255 is an id like any other.
bool is_alias(const KnownModule& module, uint8_t unit_id) {
  if (std::holds_alternative<OnBus>(module.route)) return false;
  const auto stands_for_any = [](uint8_t id) { return id == 0 || id == 255; };
  const auto* dialled = std::get_if<Dialled>(&module.route);
  return stands_for_any(unit_id) ||
         (stands_for_any(module.target.unit_id) && (dialled == nullptr || dialled->framing == Framing::tcp));
}

/// Whether what the device says of itself shows that it is not this module.
bool contradicts(const Finding& finding, const KnownModule& module) {
  return (module.serial_number != 0 && module.serial_number != finding.serial_number) ||
         (!module.identity.empty() && !equal_ignoring_case(module.identity, finding.name));
}

}  // namespace

KnownModule KnownModule::from(const ModuleSpec& spec, const Catalog& catalog) {
  KnownModule module{.name = spec.name, .route = spec.route, .target = polling::target_of(spec), .model = spec.model};
  if (const Profile* profile = catalog.by_model(spec.model)) module.identity = profile->identity;
  module.serial_number = spec.serial_number.value_or(0);
  if (const auto* dial_in = std::get_if<DialIn>(&spec.route)) {
    module.serial_number = dial_in->serial_number.value_or(module.serial_number);
    module.caller = dial_in->host;
  }
  return module;
}

std::vector<ModulesAtPlace::Candidate> ModulesAtPlace::answering_to(uint8_t unit_id) const {
  std::vector<Candidate> found;
  for (const KnownModule& module : linked) {
    if (module.target.unit_id == unit_id) found.push_back({&module, Match::exact});
  }
  if (!found.empty()) return found;
  for (const KnownModule& module : linked) {
    if (is_alias(module, unit_id)) found.push_back({&module, Match::alias});
  }
  for (const KnownModule& module : callers) {
    if (module.target.unit_id == unit_id || is_alias(module, unit_id)) found.push_back({&module, Match::caller});
  }
  return found;
}

bool ModulesAtPlace::has_entry_for(uint8_t unit_id) const {
  return std::ranges::any_of(linked, [&](const KnownModule& module) { return module.target.unit_id == unit_id; });
}

const KnownModule* ModulesAtPlace::link_for(uint8_t unit_id) const {
  if (linked.empty()) return nullptr;
  const auto candidates = answering_to(unit_id);
  return candidates.empty() || candidates.front().match == Match::caller ? &linked.front() : candidates.front().module;
}

HostAddresses::HostAddresses() : look_up_(ask_resolver) {}

HostAddresses::Addresses HostAddresses::of(const std::string& host) {
  if (const auto literal = IpAddress::parse(host)) return {*literal};
  const std::scoped_lock lock(mutex_);
  const auto [entry, is_new] = found_.try_emplace(to_lower(host));
  if (is_new) entry->second = look_up_(host);
  return entry->second;
}

void KnownModules::assume_polled() {
  for (KnownModule& module : modules_) module.is_polled = true;
}

std::set<std::string> KnownModules::names() const {
  std::set<std::string> names;
  for (const KnownModule& module : modules_) names.insert(module.name);
  return names;
}

const KnownModule* KnownModules::named(const std::string& name) const {
  const auto found = std::ranges::find(modules_, name, &KnownModule::name);
  return found == modules_.end() ? nullptr : &*found;
}

ModulesAtPlace KnownModules::on_link(const Route& route) const {
  ModulesAtPlace there;
  for (const KnownModule& module : modules_) {
    if (module.route == route) there.linked.push_back(module);
  }
  return there;
}

ModulesAtPlace KnownModules::at_host(const std::string& host, uint16_t port, uint8_t unit_id) const {
  const bool is_spelled_out = std::ranges::any_of(modules_, [&](const KnownModule& module) {
    const std::string* own = dialled_host(module, port);
    return own != nullptr && equal_ignoring_case(*own, host) && module.target.unit_id == unit_id;
  });
  const auto has_address = [&](const IpAddress& address) { return hosts_->of(host).contains(address); };
  ModulesAtPlace there;
  for (const KnownModule& module : modules_) {
    const std::string* own = dialled_host(module, port);
    if (own != nullptr && equal_ignoring_case(*own, host)) {
      there.linked.push_back(module);
    } else if (!is_spelled_out) {
      if (own != nullptr && std::ranges::any_of(hosts_->of(*own), has_address)) there.linked.push_back(module);
      if (module.caller && has_address(*module.caller)) there.callers.push_back(module);
    }
  }
  return there;
}

std::map<IpAddress, ModulesAtPlace> KnownModules::by_address(uint16_t port) const {
  std::map<IpAddress, ModulesAtPlace> places;
  for (const KnownModule& module : modules_) {
    if (module.caller) places[*module.caller].callers.push_back(module);
    if (const std::string* host = dialled_host(module, port)) {
      for (const IpAddress& address : hosts_->of(*host)) places[address].linked.push_back(module);
    }
  }
  return places;
}

std::vector<KnownModule> KnownModules::without_address(uint16_t port) const {
  std::vector<KnownModule> found;
  for (const KnownModule& module : modules_) {
    const std::string* host = dialled_host(module, port);
    if (host == nullptr || !hosts_->of(*host).empty()) continue;
    if (std::ranges::count(found, module.name, &KnownModule::name) == 0) found.push_back(module);
  }
  return found;
}

const KnownModule* KnownModules::recognise(const Finding& finding, const ModulesAtPlace& there) const {
  const auto candidates = there.answering_to(finding.unit_id);
  // Whatever answers there is polled under this entry, so a second entry would poll it twice.
  if (there.has_entry_for(finding.unit_id)) return candidates.front().module;

  // It may have moved, have a second address, or dial in as well. An entry that a scan has named holds the serial
  // number in its name.
  if (const std::string scanned_as = finding.name_by_serial_number(); !scanned_as.empty()) {
    const auto same = std::ranges::find_if(modules_, [&](const KnownModule& module) {
      return (module.serial_number == finding.serial_number || module.name == scanned_as) &&
             !contradicts(finding, module);
    });
    if (same != modules_.end()) return &*same;
  }
  for (const auto& [module, match] : candidates) {
    const bool is_other_model = !module->model.empty() && !finding.model.empty() && module->model != finding.model;
    if (!contradicts(finding, *module) && (match == Match::alias || !is_other_model)) return module;
  }
  return nullptr;
}

}  // namespace io2mqtt::explore
