#include <fmt/core.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <netinet/in.h>

#include <algorithm>
#include <bit>
#include <memory>
#include <variant>

#include "cli/setup/steps.hpp"
#include "util/ip.hpp"
#include "util/json.hpp"
#include "util/text.hpp"

namespace io2mqtt::cli::setup {
namespace {

/// By its address, or by its name, which holds its serial number.
const ModuleSpec* configured_as(const Json& entry, const Config& present) {
  const auto found = std::find_if(present.modules.begin(), present.modules.end(), [&entry](const ModuleSpec& spec) {
    const auto* route = std::get_if<Dialled>(&spec.route);
    return entry.at("name") == spec.name ||
           (route != nullptr && entry.at("host") == route->host && route->port == entry.value("port", Dialled().port) &&
            spec.unit_id.value_or(1) == 1);
  });
  return found == present.modules.end() ? nullptr : &*found;
}

std::vector<std::string> scan_when_confirmed(const SetupOptions& options, const Prompt& prompt, const Config& present) {
  std::string range = options.scan;
  if (range.empty() && !prompt.confirm("Scan the network for modules?", false)) return {};
  const std::string usual = local_network().value_or(LocalNetwork()).range;
  for (;; range.clear()) {
    if (range.empty()) range = prompt.ask("Range, which must be yours to scan", usual);
    if (range.empty()) return {};
    auto entries = scan_for_entries({.range = range, .port = options.port}, present);
    if (entries && entries->empty()) fmt::print("Found no module in {} on port {}.\n", printable(range), options.port);
    if (entries) return std::move(*entries);
    if (prompt.unattended()) throw Stop(kExitUsage, entries.error());
    fmt::print(stderr, "{}\n", entries.error());
  }
}

}  // namespace

std::optional<LocalNetwork> local_network() {
  ifaddrs* first = nullptr;
  if (::getifaddrs(&first) != 0) return std::nullopt;
  const std::unique_ptr<ifaddrs, void (*)(ifaddrs*)> owner(first, ::freeifaddrs);
  for (const ifaddrs* each = first; each != nullptr; each = each->ifa_next) {
    // A mobile link or a tunnel cannot broadcast, and its network is somebody else's.
    constexpr unsigned wanted = IFF_RUNNING | IFF_BROADCAST;
    if (each->ifa_addr == nullptr || each->ifa_addr->sa_family != AF_INET || (each->ifa_flags & wanted) != wanted)
      continue;
    const std::string address = IpAddress::from(*each->ifa_addr).text();
    const int prefix = std::popcount(reinterpret_cast<const sockaddr_in*>(each->ifa_netmask)->sin_addr.s_addr);
    if (const auto range = IpRange::parse(fmt::format("{}/{}", address, std::max(prefix, 24)))) {
      return LocalNetwork{address, range->text()};
    }
  }
  return std::nullopt;
}

std::vector<std::string> find_modules(const SetupOptions& options, const Prompt& prompt, const Config& present) {
  std::vector<std::string> fresh;
  for (std::string& text : scan_when_confirmed(options, prompt, present)) {
    const Json entry = Json::parse(text);
    const ModuleSpec* known = configured_as(entry, present);
    fmt::print("Found {} at {}{}\n", entry.value("name", ""), entry.value("host", ""),
               known != nullptr ? ", which is configured as " + quote(known->name) : "");
    if (known == nullptr) fresh.push_back(std::move(text));
  }
  if (fresh.empty() ||
      !prompt.confirm(fresh.size() == 1 ? "Add it?" : fmt::format("Add these {}?", fresh.size()), true))
    return {};
  return fresh;
}

}  // namespace io2mqtt::cli::setup
