#include "cli/scan.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <set>
#include <tuple>

#include "cli/commands.hpp"
#include "explore/documents.hpp"
#include "serial/line.hpp"
#include "util/text.hpp"

namespace io2mqtt::cli {
namespace {

using explore::Finding;
using Findings = std::vector<Finding>;

/// On standard error, if that is a terminal.
class ProgressBar {
 public:
  ~ProgressBar() { erase(); }

  void draw(const explore::Progress& progress, std::string_view steps, size_t answered) {
    const size_t filled = kWidth * progress.done / std::max<size_t>(1, progress.total);
    const TimePoint now = Clock::now();
    if (!is_terminal_ || (filled == filled_ && now < drawn_at_ + 100ms)) return;
    filled_ = filled;
    drawn_at_ = now;
    const auto left = progress.left.count();
    fmt::print(stderr, "\r[{:-<{}}] {}/{} {}, {} answered, {} left\033[K", std::string(filled, '#'), kWidth,
               progress.done, progress.total, progress.trying.empty() ? steps : "at " + progress.trying, answered,
               left < 100 ? fmt::format("{} s", left) : fmt::format("{} min", (left + 30) / 60));
  }

  void say(std::string_view line) {
    erase();
    fmt::print(stderr, "{}\n", printable(line));
  }

  void erase() {
    if (is_terminal_) fmt::print(stderr, "\r\033[K");
    drawn_at_ = {};
  }

 private:
  static constexpr size_t kWidth = 20;

  const bool is_terminal_ = isatty(STDERR_FILENO) != 0;
  size_t filled_ = 0;
  TimePoint drawn_at_;
};

std::string about(const Finding& finding) {
  std::string text = finding.model;
  if (!finding.name.empty()) text = fmt::format("{}, firmware {}", finding.name, finding.firmware);
  if (text.empty()) text = R"(needs its "model"; see `io2mqtt models`)";
  return finding.module.empty() ? text : fmt::format("{}, already configured as {}", text, quote(finding.module));
}

/// A flat object on one line, as a person would write it.
std::string one_line(const Json& object) {
  std::string text;
  for (const auto& item : object.items()) {
    text += fmt::format("{}\"{}\": {}", text.empty() ? "" : ", ", item.key(), to_text(item.value()));
  }
  return '{' + text + '}';
}

/// A known module keeps its name. So its totals go on, and `check` refuses the line beside the entry that it has.
std::vector<std::string> entries_of(const Findings& findings, const Target& target, const explore::Holding& bus) {
  std::vector<std::string> entries;
  std::set<std::string> taken = target.site.modules.names();
  std::set<std::string> listed;
  for (const Finding& finding : findings) {
    Json entry = explore::entry_json(finding, target.query.port, bus, taken);
    if (!finding.module.empty() && listed.insert(finding.module).second) entry["name"] = finding.module;
    entries.push_back(one_line(entry));
  }
  return entries;
}

void print_array(const std::vector<std::string>& items) {
  fmt::print("[\n");
  for (size_t at = 0; at < items.size(); ++at) fmt::print("  {}{}\n", items[at], at + 1 < items.size() ? "," : "");
  fmt::print("]\n");
}

void print_configuration(const Findings& findings, const Target& target) {
  fmt::print("{{\n");
  explore::Holding bus = target.holding;
  if (target.query.is_serial() && bus.bus.empty() && !findings.empty()) {
    bus = explore::new_bus(findings.front(), target.site);
    fmt::print("  \"buses\": [{}],\n", one_line(explore::bus_entry_json(bus, target.query)));
  }
  fmt::print("  \"modules\": [\n");
  const std::vector<std::string> entries = entries_of(findings, target, bus);
  for (size_t at = 0; at < entries.size(); ++at) {
    fmt::print("    {}{}  // {}\n", entries[at], at + 1 < entries.size() ? "," : "", printable(about(findings[at])));
  }
  fmt::print("  ]\n}}\n");
}

/// Names the others on standard error.
void keep_known_models(Findings& findings, uint16_t port) {
  std::erase_if(findings, [&](const Finding& finding) {
    if (!finding.address || !finding.name.empty() || !finding.model.empty() || !finding.module.empty()) return false;
    fmt::print(stderr, "{} answers Modbus but does not describe itself; it needs a profile\n",
               host_and_port(finding.address->text(), port));
    return true;
  });
}

std::string summary(const explore::Query& query, size_t count) {
  const char* plural = count == 1 ? "" : "s";
  if (query.range && count > 0) return fmt::format("Found {} module{} in {}.", count, plural, query.range->text());
  if (query.range) {
    return fmt::format(
        "Found no module in {} on port {} with unit id {}. A module that dials in, or whose "
        "connections are all in use, does not answer a scan.",
        query.range->text(), query.port, query.unit.id);
  }
  if (count > 0) return fmt::format("Found {} unit{} on {}.", count, plural, query.device);
  return fmt::format(
      "Found no unit on {}. Check the device's power, swap the wires A and B, and try a longer "
      "--timeout-ms, --stop-bits 2 or --ascii.",
      query.device);
}

Expected<explore::Query> scan_query(const ScanOptions& options) {
  explore::Query query{.port = options.port};
  if (!options.units.empty()) {
    auto units = explore::parse_units(options.units);
    if (!units) return failure(units.error());
    query.units = std::move(*units);
  }
  if (!names_device(options.range)) {
    return explore::parse_range(options.range).map([&](const IpRange& range) {
      query.range = range;
      return query;
    });
  }
  query.device = options.range;
  if (const auto unit_id = options.reach.unit_id) query.units.push_back(static_cast<uint8_t>(*unit_id));
  return query;
}

}  // namespace

ScanResult run_scan(const Target& target) {
  const explore::Query& query = target.query;
  ScanResult result;
  ProgressBar bar;
  const explore::ScanHandlers handlers{
      .progress =
          [&](const explore::Progress& progress) {
            bar.draw(progress, query.range ? "addresses" : "tries", result.findings.size());
            return !Interruption::has_come();
          },
      .found =
          [&](const Finding& finding) {
            result.findings.push_back(finding);
            if (!finding.line) return;
            bar.say(fmt::format("Unit {} answers at {}", finding.unit_id, serial::line_text(*finding.line)));
          },
      .note = [&](const std::string& note) { bar.say(note); }};
  Expected<void> scanned;
  if (query.range) {
    scanned = explore::scan_range(query, target.site, target.holding, {}, handlers);
  } else {
    const auto opened = target.with_reader([&](const explore::ReadCells& read) {
      scanned = explore::scan_line(query, explore::whole_blocks(read), target.holding, *target.site.catalog, handlers);
    });
    if (!opened) scanned = opened;
  }
  if (!scanned) result.error = scanned.error();
  if (Interruption::has_come()) result.error = "stopped before the end";
  target.site.recognise(query, result.findings);
  bar.erase();
  keep_known_models(result.findings, query.port);
  std::ranges::sort(result.findings, {}, [](const Finding& one) { return std::tuple(one.address, one.unit_id); });
  return result;
}

int scan_command(const ScanOptions& options) {
  const auto query = scan_query(options);
  if (!query) return complain("scan", query.error(), kExitUsage);
  const auto target = find_target("scan", *query, options.reach);
  if (!target) return target.error();
  const Interruption interruption;
  auto [findings, error] = run_scan(*target);
  if (!error.empty() && findings.empty()) return complain("scan", error);

  if (!options.json) {
    print_configuration(findings, *target);
  } else if (query->range) {
    print_array(entries_of(findings, *target, {}));
  } else {
    std::vector<std::string> units;
    units.reserve(findings.size());
    for (const Finding& finding : findings) units.push_back(one_line(explore::finding_json(finding)));
    print_array(units);
  }
  if (!error.empty()) return complain("scan", error);
  std::fflush(stdout);
  fmt::print(stderr, "{}\n", printable(summary(target->query, findings.size())));
  return kExitDone;
}

}  // namespace io2mqtt::cli
