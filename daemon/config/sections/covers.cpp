#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "config/sections/rules.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr size_t kMostCovers = 256;
constexpr double kShortestTravelS = 0.5;
constexpr double kLongestTravelS = 3600;
constexpr std::array<std::string_view, 10> kCoverClasses{"awning", "blind", "curtain", "damper",  "door",
                                                         "garage", "gate",  "shade",   "shutter", "window"};

CoverSpec read_cover(Section& section) {
  CoverSpec cover;
  std::vector actions{Action::open, Action::close, Action::toggle};
  if (section["pulse"] || section["closed"]) {
    set_from(cover.pulse, section.required("pulse", R"("do1")").filled_text());
    set_from(cover.closed, read_point_name(section.required("closed", R"("di1")")));
    for (const char* key : {"open", "close", "close_s"}) {
      section[key].refuse(R"(a cover has "open" and "close", or else "pulse" and "closed"; take this out)");
    }
  } else {
    set_from(cover.open, section.required("open", R"("do1")").filled_text());
    set_from(cover.close, section.required("close", R"("do2")").filled_text());
    actions.push_back(Action::stop);
  }
  set_from(cover.open_time, read_seconds(section.required("travel_s", "25"), kShortestTravelS, kLongestTravelS));
  cover.close_time = read_seconds(section["close_s"], kShortestTravelS, kLongestTravelS).value_or(cover.open_time);
  cover.label = read_label(section["label"]);
  if (const auto index = section["device_class"].choice<size_t>(kCoverClasses))
    cover.device_class = kCoverClasses.at(*index);
  cover.triggers = read_triggers(section["triggers"], actions);
  section.refuse_other_keys();
  return cover;
}

/// Why a cover cannot have the relay, with the fix.
std::optional<std::string> cover_relay_mistake(const std::string& name, bool is_gate, const PossiblePoints& possible,
                                               const ModuleSpec& spec) {
  const std::vector<Point> candidates = possible.named(name);
  if (candidates.empty()) return fmt::format("{}: {}", quote(name), possible.unknown_mistake(name));
  const auto relay = std::ranges::find(candidates, Kind::relay, &Point::kind);
  if (relay == candidates.end()) return fmt::format("{} is no relay; name one", name);
  const auto given = spec.points.find(name);
  const PointOptions options = given == spec.points.end() ? PointOptions() : given->second;
  const Point applied = with_options(*relay, options);
  if (!applied.writable) return fmt::format(R"({} is locked, so nothing may switch it; make it "writable")", name);
  if (applied.write_only) {
    return fmt::format("{} cannot be read, so it is never known whether the {} runs; use a relay that can", name,
                       is_gate ? "pulse" : "motor");
  }
  const bool fails_to_on = options.guards.failsafe && options.guards.failsafe->value;
  const char* key = options.control                                 ? "control"
                    : !options.triggers.empty()                     ? "triggers"
                    : options.shown_as                              ? "as"
                    : fails_to_on                                   ? "failsafe"
                    : !is_gate && !options.guards.interlock.empty() ? "interlock"
                                                                    : nullptr;
  if (key == nullptr) return std::nullopt;
  return fmt::format(R"(only the cover may switch {0}; take "{1}" out of {0} in "points")", name, key);
}

}  // namespace

void read_covers(const Field& field, const PossiblePoints& possible, ModuleSpec& spec) {
  const std::vector<Field> entries = field.members();
  if (entries.size() > kMostCovers) {
    return field.mistake(fmt::format("has {} entries, and the limit is {}", entries.size(), kMostCovers));
  }
  std::map<std::string, std::string> users;
  for (const Field& entry : entries) {
    Section section(entry);
    if (!section) continue;
    const CoverSpec& cover = spec.covers[entry.key()] = read_cover(section);
    for (const auto& [key, relay] : {std::pair("open", cover.open), {"close", cover.close}, {"pulse", cover.pulse}}) {
      if (relay.empty()) continue;
      if (const auto [first, is_new] = users.try_emplace(relay, entry.key()); !is_new) {
        section[key].mistake(
            fmt::format("the cover {} has {} already; name another relay", quote(first->second), relay));
      } else if (const auto mistake = cover_relay_mistake(relay, cover.is_gate(), possible, spec)) {
        section[key].mistake(*mistake);
      }
    }
  }
}

}  // namespace io2mqtt::config
