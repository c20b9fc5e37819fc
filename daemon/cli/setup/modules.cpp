#include <fmt/core.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <netinet/in.h>

#include <algorithm>
#include <bit>
#include <memory>
#include <set>

#include "cli/scan.hpp"
#include "cli/setup/steps.hpp"
#include "explore/documents.hpp"
#include "util/ip.hpp"
#include "util/json.hpp"
#include "util/text.hpp"

namespace io2mqtt::cli::setup {
namespace {

Target target_for(const explore::Query& scan, const Config& present) {
  Target target = Target::from(present);
  target.query = scan;
  target.ask_gateway("setup");
  return target;
}

/// Prints the findings, and returns the new ones if the user wants them.
std::vector<explore::Finding> choose_new(std::vector<explore::Finding> findings, const Target& target,
                                         const Prompt& prompt) {
  std::set<std::string> taken = target.site.modules.names();
  for (const explore::Finding& finding : findings) {
    const Json entry = explore::entry_json(finding, target.query.port, {}, taken);
    const std::string host = entry.value("host", "");
    if (finding.module.empty()) {
      fmt::print("Found {} at {}\n", entry.value("name", ""), host);
    } else {
      fmt::print("Found a module at {}, which is configured as {}\n", host, quote(finding.module));
    }
  }
  std::erase_if(findings, [](const explore::Finding& finding) { return !finding.module.empty(); });
  if (findings.empty()) return {};
  const bool are_surely_new = target.site.modules.without_address(target.query.port).empty();
  if (prompt.confirm(findings.size() == 1 ? "Add it?" : fmt::format("Add these {}?", findings.size()),
                     are_surely_new)) {
    return findings;
  }
  if (prompt.unattended()) {
    fmt::print(
        "No module is added while a configured host cannot be looked up; correct it, or run this without --yes.\n");
  }
  return {};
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

NewModules find_modules(const SetupOptions& options, const Prompt& prompt, const std::string& config_file) {
  std::string text = options.scan;
  if (text.empty() && !prompt.confirm("Scan the network for modules?", false)) return {};
  const std::string usual = local_network().value_or(LocalNetwork()).range;
  for (;; text.clear()) {
    if (text.empty()) text = prompt.ask("Range, which must be yours to scan", usual);
    if (text.empty()) return {};
    const auto found = explore::parse_range(text).and_then([&](const IpRange& range) -> Expected<NewModules> {
      const Target target = target_for({.range = range, .port = options.port}, present_or_stop(config_file));
      ScanResult result = run_scan(target);
      if (!result.error.empty()) return failure(result.error);
      if (result.findings.empty()) fmt::print("Found no new module in {} on port {}.\n", printable(text), options.port);
      return NewModules{target.query, choose_new(std::move(result.findings), target, prompt)};
    });
    if (found) return *found;
    if (prompt.unattended()) throw Stop(kExitUsage, found.error());
    fmt::print(stderr, "{}\n", found.error());
  }
}

std::vector<std::string> entries_to_add(NewModules modules, const Config& present) {
  if (modules.findings.empty()) return {};
  const Target target = target_for(modules.scan, present);
  target.site.recognise(modules.scan, modules.findings);
  std::set<std::string> taken = target.site.modules.names();
  std::vector<std::string> entries;
  for (const explore::Finding& finding : modules.findings) {
    if (finding.module.empty()) {
      entries.push_back(to_text(explore::entry_json(finding, modules.scan.port, {}, taken)));
    } else {
      fmt::print("{} has been configured meanwhile, and is not added again.\n", quote(finding.module));
    }
  }
  return entries;
}

}  // namespace io2mqtt::cli::setup
