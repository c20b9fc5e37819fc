#include <fmt/core.h>

#include <algorithm>

#include "config/profiles/catalog.hpp"
#include "config/profiles/numbers.hpp"
#include "config/profiles/point_list.hpp"
#include "config/values.hpp"
#include "config/words.hpp"
#include "device/commands/command_check.hpp"
#include "device/values/codec.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr size_t kLongestIdentity = 10;
constexpr size_t kMostBlocks = 256;
constexpr size_t kMostSetupWrites = 32;

std::string read_identity(const Field& field) {
  const std::string text = field.filled_text().value_or("");
  // The module's own answer loses its padding and its "LW " before the two are compared.
  const std::string_view name = trim(trim(text).substr(trim(text).starts_with("LW ") ? 3 : 0));
  if (name.size() > kLongestIdentity || (name.empty() && !text.empty()) ||
      std::any_of(name.begin(), name.end(), [](char c) { return c < ' ' || c > '~'; })) {
    field.mistake("registers 11 to 15 hold 1 to 10 ASCII characters; copy the model that io2mqtt probe shows");
  }
  return std::string(name);
}

ProfileDefaults read_defaults(const Field& field) {
  Section section(field);
  ProfileDefaults defaults;
  set_from(defaults.poll, read_poll(section["poll_ms"]));
  set_from(defaults.timeout, read_timeout(section["timeout_ms"]));
  set_from(defaults.gap, read_gap(section["gap_ms"]));
  section.refuse_other_keys();
  return defaults;
}

void read_block(const Field& field, Profile& profile) {
  Section section(field);
  const auto table = section.required("table", "\"coil\"").choice<Table>(kTableWords);
  const auto address = read_address(section.required("address", "0"));
  const auto count = section.required("count", "8").whole<uint16_t>(1, 2000);
  section.refuse_other_keys();
  if (!table || !address || !count) return;
  const Block block{*table, *address, *count};
  if (const uint16_t most = holds_bits(*table) ? profile.max_read_bits : profile.max_read; *count > most) {
    return section["count"].mistake(fmt::format(R"(a block is one request, and "{}" allows {}; shorten the block)",
                                                holds_bits(*table) ? "max_read_bits" : "max_read", most));
  }
  if (block.end() > kAddresses) return section["count"].mistake("this runs past the last address, 65535; shorten it");
  for (const Block& other : profile.blocks) {
    if (!other.overlaps(block)) continue;
    return field.mistake(fmt::format("overlaps the block from {} to {}; join the two", other.address, other.end() - 1));
  }
  profile.blocks.push_back(block);
}

/// Why a point must not be written after each connect.
std::optional<std::string> setup_mistake(const Point& point, const Profile& profile) {
  const Block block = write_block(point);
  if (point.kind == Kind::relay) return "a relay is switched only by a command; take this out";
  const bool written =
      point.kind == Kind::setting || point.kind == Kind::action || (point.kind == Kind::value && point.writable);
  if (!written || !takes_writes(block.table) || !point.scale_from.empty()) {
    return "this point is never written to the device; name a setting or an action";
  }
  if (!point.write_group.empty()) return R"(a setup writes each point alone; take this out, or its "write_group")";
  for (const Point& other : profile.points) {
    if (other.kind == Kind::relay) {
      const bool beside = shares_register(point) && shares_register(other) && !bits_overlap(point, other);
      const auto& timer = other.pulse_write;
      if ((block.overlaps(write_block(other)) && !beside) ||
          (timer && block.overlaps({timer->table, timer->address, 1}))) {
        return fmt::format("this would also write {}, and a relay is switched only by a command; take it out",
                           other.name);
      }
    } else if ((other.kind == Kind::counter || other.kind == Kind::total) && block.overlaps(block_of(other))) {
      return fmt::format("this would overwrite {} after each connect; take it out", other.name);
    }
  }
  return std::nullopt;
}

void read_setup(const Field& field, Profile& profile) {
  const auto members = field.members();
  if (members.size() > kMostSetupWrites)
    return field.mistake(fmt::format("has {} entries, and the limit is {}", members.size(), kMostSetupWrites));
  const size_t before = field.mistakes();
  for (const Field& member : members) {
    const Point* point = profile.find(member.key());
    if (point == nullptr) {
      std::vector<std::string> names;
      for (const Point& other : profile.points) names.push_back(other.name);
      member.key_mistake("no point has this name" + suggestion(member.key(), names, "use one of"));
    } else if (const auto wrong = setup_mistake(*point, profile)) {
      member.key_mistake(*wrong);
    } else if (point->kind == Kind::action) {
      if (member.boolean() == false) member.mistake("an action writes its own value; use true, or take this out");
      profile.setup.emplace_back(point->name, true);
    } else if (auto value = read_value(member, *point)) {
      profile.setup.emplace_back(point->name, std::move(*value));
    }
  }
  if (members.empty() || field.mistakes() != before) return;
  if (const auto writes = check_setup(make_layout(profile, {})); !writes) field.mistake(writes.error().message);
}

}  // namespace

std::optional<Profile> read_profile(std::string_view bytes, Report& report) {
  const auto root = parse_document(bytes, report);
  if (!root) return std::nullopt;
  Section section(Field(*root, report));
  Profile profile;
  section["$schema"].text();
  set_from(profile.model, read_mqtt_text(section.required("model", "\"my-meter\"")));
  set_from(profile.manufacturer, read_mqtt_text(section["manufacturer"]));
  set_from(profile.source, read_mqtt_text(section["source"]));
  profile.identity = read_identity(section["identity"]);
  profile.defaults = read_defaults(section["defaults"]);
  set_from(profile.max_gap, section["max_gap"].whole<uint16_t>(0, 2000));
  set_from(profile.max_read, section["max_read"].whole<uint16_t>(1, 125));
  set_from(profile.max_read_bits, section["max_read_bits"].whole<uint16_t>(1, 2000));
  for (const Field& item : section["blocks"].items(kMostBlocks)) read_block(item, profile);

  const PointDefaults defaults{profile.max_read, section["write_multiple"].boolean().value_or(false)};
  const Field field = section.required("points", R"([{"name": "t", "kind": "value", "table": "input", "address": 0}])");
  const size_t before = report.count();
  PointList list;
  list.read(field, defaults);
  list.check(profile.blocks);
  profile.points = list.take();
  if (field.is(Node::Type::array) && profile.points.empty() && report.count() == before) {
    field.mistake("the list is empty; add a point");
  }
  // A point that has a mistake would make its value in the setup look wrong too.
  if (const Field setup = section["setup"]; report.count() == before) read_setup(setup, profile);
  section.refuse_other_keys();
  if (profile.model.empty()) return std::nullopt;
  return profile;
}

}  // namespace io2mqtt::config
