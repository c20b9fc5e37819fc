#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <filesystem>

#include "cli/commands.hpp"
#include "config/load.hpp"
#include "config/syntax/field.hpp"
#include "config/words.hpp"
#include "util/text.hpp"

namespace io2mqtt::cli {
namespace {

using ModelRows = std::vector<std::vector<std::string>>;

void print_columns(const ModelRows& rows) {
  const auto width_of = [](const std::string& text) {
    return static_cast<size_t>(
        std::count_if(text.begin(), text.end(), [](char byte) { return (byte & 0xC0) != 0x80; }));
  };
  std::vector<size_t> widths(rows.front().size());
  for (const auto& row : rows) {
    for (size_t column = 0; column < row.size(); ++column) {
      widths[column] = std::max(widths[column], width_of(row[column]));
    }
  }
  for (const auto& row : rows) {
    std::string line;
    for (size_t column = 0; column < row.size(); ++column) {
      line += row[column] + std::string(widths[column] + 2 - width_of(row[column]), ' ');
    }
    fmt::print("{}\n", printable(trim(line)));
  }
}

/// "8 inputs, 2 relays", of the points that are there without being enabled.
std::string points_summary(const Profile& profile) {
  constexpr std::array<std::pair<Kind, std::string_view>, 7> nouns{{{Kind::input, "input"},
                                                                    {Kind::relay, "relay"},
                                                                    {Kind::counter, "counter"},
                                                                    {Kind::value, "value"},
                                                                    {Kind::total, "total"},
                                                                    {Kind::setting, "setting"},
                                                                    {Kind::action, "action"}}};
  std::vector<std::string> parts;
  for (const auto& noun : nouns) {
    const auto count = std::count_if(profile.points.begin(), profile.points.end(),
                                     [&](const Point& point) { return point.enabled && point.kind == noun.first; });
    if (count > 0) parts.push_back(fmt::format("{} {}{}", count, noun.second, count == 1 ? "" : "s"));
  }
  return fmt::format("{}", fmt::join(parts, ", "));
}

std::string point_remarks(const Point& point) {
  std::vector<std::string> remarks;
  if (!point.enabled) remarks.emplace_back("optional");
  if (point.writable && point.kind != Kind::counter) remarks.emplace_back(point.write_only ? "write-only" : "writable");
  if (point.pulse_write) remarks.push_back(fmt::format("pulses in steps of {} ms", point.pulse_write->unit_ms));
  if (!point.pulse_time.empty()) remarks.emplace_back("pulses");
  std::vector<std::string> names;
  for (const NamedCode& option : point.options) names.push_back(quote(option.name));
  if (!names.empty()) remarks.push_back(fmt::format("one of {}", fmt::join(names, ", ")));
  return fmt::format("{}", fmt::join(remarks, "; "));
}

void print_model(const Profile& profile) {
  fmt::print("{}\n",
             printable(profile.manufacturer.empty() ? profile.model : profile.model + ", by " + profile.manufacturer));
  if (!profile.source.empty()) fmt::print("Source: {}\n", printable(profile.source));
  if (profile.defaults.poll)
    fmt::print("Polled every {} ms, unless a module gives poll_ms.\n", profile.defaults.poll->count());
  ModelRows rows{{"POINT", "KIND", "TABLE", "ADDRESS", "TYPE", "UNIT", "LABEL", "REMARKS"}};
  for (const Point& point : profile.points) {
    rows.push_back({point.name, std::string(kind_name(point.kind)),
                    std::string(config::word_for(config::kTableWords, point.table)), std::to_string(point.address),
                    std::string(config::word_for(config::kTypeWords, point.type)), point.unit, point.label,
                    point_remarks(point)});
  }
  fmt::print("\n");
  print_columns(rows);
}

/// With the user's own profiles, if the configuration can be read.
Catalog known_models(const std::string& config_file) {
  std::error_code ignored;
  if (config_file == kDefaultConfigFile && !std::filesystem::exists(config_file, ignored)) return builtin_catalog();
  std::vector<std::string> unchecked;
  const auto config = check_config(config_file, unchecked);
  if (config) return *config->catalog;
  fmt::print(stderr, "{}\nSo only the shipped models are shown.\n", config.error().front());
  return builtin_catalog();
}

}  // namespace

int models_command(const std::string& config_file, const std::string& name) {
  const Catalog catalog = known_models(config_file);
  if (const Profile* profile = name.empty() ? nullptr : catalog.by_model(name)) {
    print_model(*profile);
    return kExitDone;
  }
  ModelRows rows{{"MODEL", "MAKER", "POINTS"}};
  std::vector<std::string> models;
  for (const Profile& profile : catalog.profiles) {
    rows.push_back({profile.model, profile.manufacturer, points_summary(profile)});
    models.push_back(profile.model);
  }
  if (!name.empty()) {
    fmt::print(stderr, "unknown model {}{}\n", quote(name), config::suggestion(name, models, "use one of"));
    return kExitFailed;
  }
  std::sort(rows.begin() + 1, rows.end());
  print_columns(rows);
  std::fflush(stdout);
  fmt::print(stderr,
             "No real device has confirmed the shipped profiles. \"io2mqtt models NAME\" shows the points of one.\n");
  return kExitDone;
}

}  // namespace io2mqtt::cli
