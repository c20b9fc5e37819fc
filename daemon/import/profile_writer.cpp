#include "import/profile_writer.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <set>

#include "config/profiles/catalog.hpp"
#include "config/profiles/point.hpp"
#include "device/profile/device_class.hpp"
#include "import/names.hpp"
#include "util/text.hpp"

namespace io2mqtt::importer {
namespace {

/// With a space after each colon and comma.
std::string json_on_one_line(const Json& json) {
  if (!json.is_structured()) return to_text(json);
  std::vector<std::string> parts;
  for (const auto& [key, value] : json.items()) {
    parts.push_back((json.is_object() ? to_text(key) + ": " : "") + json_on_one_line(value));
  }
  return json.is_object() ? fmt::format("{{{}}}", fmt::join(parts, ", ")) : fmt::format("[{}]", fmt::join(parts, ", "));
}

bool is_polled(const ImportedPoint& point) { return !point.keys.contains("write_only"); }

void name_points(std::vector<ImportedPoint>& points, Notes& notes) {
  UniqueNames names('_');
  for (ImportedPoint& point : points) {
    const std::string place =
        fmt::format("{}_{}", point.keys["table"].get<std::string>(), point.keys["address"].get<int64_t>());
    const std::string stem = point_name_for(point.label, place);
    const std::string name = names.take(stem);
    if (name != stem || stem.ends_with(place)) {
      notes.changed(point.where, fmt::format("{} is the point {}", point.what, name));
    }
    Json keys{{"name", name}, {"label", point.label}};
    keys.update(point.keys);
    point.keys = std::move(keys);
  }
}

/// Point n stands on line `kFirstPointLine` + n.
constexpr size_t kFirstPointLine = 6;

std::string profile_text(const std::string& model, const std::vector<ImportedPoint>& points) {
  // The module has the pace of its quickest point, and each slower one has its own.
  const auto quickest = std::min_element(points.begin(), points.end(), [](const auto& a, const auto& b) {
    return std::pair(!is_polled(a), a.poll_ms) < std::pair(!is_polled(b), b.poll_ms);
  });
  Json profile{{"model", model},
               {"source", "Imported from Home Assistant's modbus configuration."},
               {"defaults", {{"poll_ms", quickest->poll_ms}}},
               {"points", Json::array()}};
  for (const ImportedPoint& point : points) {
    profile["points"].push_back(point.keys);
    if (is_polled(point) && point.poll_ms != quickest->poll_ms) profile["points"].back()["poll_ms"] = point.poll_ms;
  }
  return json_by_lines(profile);
}

/// Takes out what each mistake is about: a key that only describes the point, or else the point.
void remove_refused(std::vector<ImportedPoint>& points, const std::vector<std::string>& mistakes, Notes& notes) {
  std::set<size_t> changed;
  for (const std::string& text : mistakes) {
    const CheckMistake mistake = CheckMistake::parse(text);
    const size_t index = mistake.line - kFirstPointLine;
    if (index >= points.size() || !changed.insert(index).second) continue;
    ImportedPoint& point = points[index];
    if ((mistake.key == "device_class" || mistake.key == "unit") && point.keys.erase(mistake.key) > 0) {
      notes.left_out(point.where, fmt::format("the {} of {}", mistake.key, point.what), mistake.message);
    } else {
      notes.left_out(point.where, point.what, mistake.message);
      point.keys.clear();
    }
  }
  if (changed.empty()) {
    for (const ImportedPoint& point : points) {
      notes.left_out(point.where, point.what, CheckMistake::parse(mistakes.front()).message);
    }
    points.clear();
  }
  std::erase_if(points, [](const ImportedPoint& point) { return point.keys.empty(); });
}

void note_state_classes(const std::vector<ImportedPoint>& points, const Profile& profile, Notes& notes) {
  for (size_t index = 0; index < points.size(); ++index) {
    const std::string& before = points[index].state_class;
    const std::string_view now = state_class_for(profile.points[index]);
    if (before.empty() || before == now || !profile.points[index].is_number()) continue;
    notes.changed(points[index].where,
                  fmt::format("state_class {} is now {}, which follows from the device class and unit", before, now));
  }
}

}  // namespace

std::optional<WrittenProfile> write_profile(const std::string& model, std::vector<ImportedPoint> points, Notes& notes) {
  for (; points.size() > config::kMaxProfilePoints; points.pop_back()) {
    notes.left_out(points.back().where, points.back().what,
                   fmt::format("a profile has at most {} points", config::kMaxProfilePoints));
  }
  name_points(points, notes);
  while (!points.empty()) {
    std::string text = profile_text(model, points);
    config::Report report("profile");
    auto profile = config::read_profile(text, report);
    if (profile && report.count() == 0) {
      note_state_classes(points, *profile, notes);
      return WrittenProfile{std::move(text), std::move(*profile)};
    }
    remove_refused(points, report.lines(), notes);
  }
  return std::nullopt;
}

std::string json_by_lines(const Json& object) {
  std::vector<std::string> members;
  for (const auto& [key, value] : object.items()) {
    std::string text = value.is_array() ? "" : json_on_one_line(value);
    if (value.is_array()) {
      std::vector<std::string> entries;
      for (const Json& entry : value) entries.push_back(json_on_one_line(entry));
      text = fmt::format("[\n    {}\n  ]", fmt::join(entries, ",\n    "));
    }
    members.push_back(fmt::format("{}: {}", to_text(key), text));
  }
  return fmt::format("{{\n  {}\n}}\n", fmt::join(members, ",\n  "));
}

CheckMistake CheckMistake::parse(std::string_view text) {
  CheckMistake mistake;
  text.remove_prefix(text.find(':') + 1);
  std::from_chars(text.data(), text.data() + text.size(), mistake.line);
  text.remove_prefix(text.find(' ') + 1);
  const std::string_view path = text.substr(0, text.find(": "));
  if (path.size() < text.size() && path.find(' ') == std::string_view::npos) {
    mistake.key = path.substr(path.rfind('.') + 1);
    text.remove_prefix(path.size() + 2);
  }
  mistake.message = text.substr(0, text.find("; "));
  return mistake;
}

}  // namespace io2mqtt::importer
