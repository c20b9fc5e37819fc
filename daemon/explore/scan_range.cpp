#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "explore/scan.hpp"
#include "net/open_files.hpp"
#include "util/text.hpp"

namespace io2mqtt::explore {
namespace {

/// The unit id under which the device has an entry, if it tells the same serial number there. Some answer to any id.
uint8_t unit_id_in_entry(const Finding& finding, const Read& read, Unit unit, const ModulesAtPlace& there,
                         const Catalog& catalog) {
  const std::string device = finding.name_by_serial_number();
  if (device.empty() || there.has_entry_for(finding.unit_id)) return finding.unit_id;
  for (const KnownModule& module : there.linked) {
    unit.id = module.target.unit_id;
    Finding other;
    if (const auto words = read(unit, kIdentityBlock)) other.describe(parse_identity(*words, catalog), catalog);
    if (other.name_by_serial_number() == device) return unit.id;
  }
  return finding.unit_id;
}

}  // namespace

Expected<void> scan_range(const Query& query, const Site& site, const Holding& holding, const std::stop_token& stop,
                          const ScanHandlers& handlers) {
  const IpRange range = query.range.value_or(IpRange());
  const Framing framing = query.unit.framing.value_or(Framing::tcp);
  std::set<std::optional<IpAddress>> held;
  for (const Finding& finding : holding.online) {
    held.insert(finding.address);
    handlers.found(finding);
  }
  // A device may have only one connection, and drop the gateway's for a new one.
  auto known = site.modules.by_address(query.port);
  for (const auto& [address, there] : known) {
    const auto polled = std::ranges::find_if(there.linked, &KnownModule::is_polled);
    if (!range.contains(address) || polled == there.linked.end() || !held.insert(address).second) continue;
    handlers.note(
        fmt::format("{} is configured as {}, and is left to the running gateway", address.text(), quote(polled->name)));
  }
  for (const KnownModule& module : site.modules.without_address(query.port)) {
    handlers.note(fmt::format("{} may be among the devices that are found, since its host {} cannot be looked up",
                              quote(module.name), quote(std::get<Dialled>(module.route).host)));
  }
  std::vector<IpAddress> addresses;
  for (size_t index = 0; index < size_t{1} << (128 - range.prefix); ++index) {
    IpAddress address = range.first;
    address.bytes[14] |= static_cast<uint8_t>(index >> 8);
    address.bytes[15] |= static_cast<uint8_t>(index);
    if (!held.contains(address)) addresses.push_back(address);
  }

  const auto ask = [&](const IpAddress& address, const Read& raw) {
    const Read read = whole_blocks(sparing_counters(raw, known[address], *site.catalog));
    const auto words = read(query.unit, kIdentityBlock);
    // A gateway in between that answers for a silent unit is worth knowing of too.
    const auto cause = words ? std::nullopt : words.error().cause;
    if (!words && (!cause || cause->kind != modbus::Error::Kind::exception)) return;
    Finding finding{.address = address, .unit_id = query.unit.id, .framing = framing};
    if (words) finding.describe(parse_identity(*words, *site.catalog), *site.catalog);
    finding.unit_id = unit_id_in_entry(finding, read, query.unit, known[address], *site.catalog);
    handlers.found(finding);
  };

  Expected<void> result;
  Progress progress{.total = addresses.size()};
  const TimePoint start = Clock::now();
  with_connections(
      addresses.size(),
      [&](size_t index) {
        return Dialled{addresses[index].text(), query.port, framing};
      },
      query.unit.timeout.value_or(Timing().timeout), stop,
      [&](size_t index, const Expected<Read>& read) {
        if (read) ask(addresses[index], *read);
        if (!read && read.error().ends_with(net::kOutOfFiles)) result = failure(read.error());
        ++progress.done;
        progress.left =
            std::chrono::ceil<Seconds>((Clock::now() - start) / progress.done * (progress.total - progress.done));
        return handlers.progress(progress) && result.has_value();
      });
  return result;
}

}  // namespace io2mqtt::explore
