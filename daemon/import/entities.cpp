#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "import/entity.hpp"
#include "import/hub.hpp"
#include "import/names.hpp"
#include "util/text.hpp"

namespace io2mqtt::importer {
namespace {

constexpr int64_t kLongestPollSeconds = 86400;
/// Leaves room for the number of an extra value.
constexpr size_t kLongestEntityName = 250;

struct EntityPlatform {
  std::string_view key;
  std::string_view noun;
  PointKeys (*read)(Mapping&);
};

constexpr auto kEntityPlatforms = std::to_array<EntityPlatform>({
    {"sensors", "sensor", read_sensor},
    {"binary_sensors", "binary sensor", read_binary_sensor},
    {"switches", "switch", read_switch},
    {"lights", "light", read_switch},
    {"fans", "fan", read_switch},
    {"climates", "climate", nullptr},
    {"covers", "cover", nullptr},
});

const EntityPlatform* entity_platform(std::string_view key) {
  const auto* found = std::find_if(kEntityPlatforms.begin(), kEntityPlatforms.end(),
                                   [&](const EntityPlatform& platform) { return platform.key == key; });
  return found == kEntityPlatforms.end() ? nullptr : found;
}

int64_t read_poll_ms(Mapping& entity) {
  const int64_t seconds = entity.whole("scan_interval", 0, INT64_C(1) << 40).value_or(15);
  if (seconds > 0 && seconds <= kLongestPollSeconds) return seconds * 1000;
  entity.note("scan_interval", fmt::format("scan_interval {} is now once a day, the slowest pace", seconds));
  return kLongestPollSeconds * 1000;
}

uint8_t read_unit(Mapping& entity) {
  const auto slave = entity.whole("slave", 0, 255);
  const auto device_address = entity.whole("device_address", 0, 255);
  if (slave && device_address && slave != device_address) throw Unusable("slave and device_address differ; keep one");
  return static_cast<uint8_t>(slave.value_or(device_address.value_or(1)));
}

}  // namespace

bool EntityReader::is_platform(std::string_view key) { return entity_platform(key) != nullptr; }

void EntityReader::add(std::string_view platform, const YamlNode& list) {
  try {
    for (const YamlNode* node : list_entries(reading_.files, list)) add_entity(platform, *node);
  } catch (const Unusable& error) {
    reading_.notes.left_out(list.where(), fmt::format("the {} of {}", platform, quote(hub_.name)), error.what());
  }
}

void EntityReader::add_entity(std::string_view platform, const YamlNode& node) {
  const EntityPlatform& kind = *entity_platform(platform);
  Where where = node.where();
  std::string what = fmt::format("a {}", kind.noun);
  try {
    Mapping entity(reading_, node);
    where = entity.where();
    const std::string label = one_line(required(entity.text("name"), "name"), kLongestEntityName);
    what = fmt::format("the {} {}", kind.noun, quote(label));
    if (kind.read == nullptr) {
      throw Unusable("io2mqtt has no such entity; add its registers to the profile as values and settings");
    }
    PointKeys keys = kind.read(entity);
    points_ += keys.size();
    if (points_ > kMaxImportedPoints) {
      throw Refused(where, fmt::format("there are more than {} entities, the limit", kMaxImportedPoints));
    }
    const int64_t poll_ms = read_poll_ms(entity);
    const std::string state_class = kind.read == read_sensor ? to_lower(entity.text("state_class").value_or("")) : "";
    std::vector<ImportedPoint>* points = nullptr;
    try {
      points = &hub_.units[read_unit(entity)];
    } catch (const MissingSecret& error) {
      points = &unknown_units_.try_emplace(error.what(), UnknownUnit{where}).first->second.points;
    }
    for (size_t index = 0; index < keys.size(); ++index) {
      const std::string numbered = index == 0 ? label : fmt::format("{} {}", label, index);
      points->push_back({where, fmt::format("the {} {}", kind.noun, quote(numbered)), numbered, std::move(keys[index]),
                         poll_ms, state_class});
    }
    if (kind.read == read_switch && platform != "switches") {
      entity.note(
          {}, fmt::format("this {} is a switch now; Home Assistant can show a switch as a {}", kind.noun, kind.noun));
    }
    entity.drop("unique_id", "io2mqtt gives its entities ids of its own");
    entity.drop("lazy_error_count", "io2mqtt asks again by itself");
    entity.list_unused_keys();
  } catch (const Unusable& error) {
    reading_.notes.left_out(where, what, error.what());
  }
}

void EntityReader::finish() {
  // Beside other units, an assumed one could be mistaken for one of them.
  const bool only_unit = hub_.units.empty() && unknown_units_.size() == 1;
  for (auto& [reason, unit] : unknown_units_) {
    if (only_unit) {
      reading_.notes.changed(unit.where, reason + R"(, so unit 1 is assumed; check "unit_id")");
      hub_.units[1] = std::move(unit.points);
      hub_.address_assumed = true;
    } else {
      for (const ImportedPoint& point : unit.points) reading_.notes.left_out(point.where, point.what, reason);
    }
  }
}

}  // namespace io2mqtt::importer
