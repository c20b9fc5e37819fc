#include "config/profiles/point_list.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "config/point_options.hpp"
#include "device/values/codec.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr int kMostRegistersInAWrite = 123;
constexpr int kMostCoilsInAWrite = 1968;

/// Why a member of a group cannot follow the one before it, in the order of their addresses.
std::optional<std::string> neighbour_mistake(const Point& before, const Point& point) {
  const Block first = write_block(before);
  const Block second = write_block(point);
  if (first.table != second.table)
    return fmt::format("{} is written to another table; give each table a group", before.name);
  if (before.write_only != point.write_only) {
    return fmt::format(R"(only one of {} and {} is "write_only"; a group is read whole, or not at all)", before.name,
                       point.name);
  }
  if (second.address > first.end()) {
    return fmt::format("address {}, between {} and {}, would be overwritten; add a point for it to the group",
                       first.end(), before.name, point.name);
  }
  if (second.address < first.end() && !(shares_register(before) && shares_register(point))) {
    return fmt::format("{} and {} overlap; take one of them out of the group", before.name, point.name);
  }
  return std::nullopt;
}

}  // namespace

void PointList::read(const Field& field, const PointDefaults& defaults) {
  for (const Field& item : field.items(kMaxProfilePoints)) {
    Section section(item);
    auto points = read_profile_points(section, defaults);
    if (points_.size() + points.size() > kMaxProfilePoints) {
      return item.mistake(fmt::format("this makes more than {} points, the limit", kMaxProfilePoints));
    }
    for (Point& point : points) {
      if (!add(std::move(point), item)) break;
    }
  }
}

bool PointList::add(Point point, const Field& entry) {
  auto wrong = point_name_mistake(point.name);
  if (!wrong) {
    const auto [first, is_new] = index_.emplace(point.name, points_.size());
    if (!is_new) wrong = fmt::format("is the name of {} too; rename one", entries_[first->second].mention());
  }
  if (wrong) {
    Section section(entry);
    section["name"].mistake(fmt::format("{} {}", quote(point.name), *wrong));
    return false;
  }
  points_.push_back(std::move(point));
  entries_.push_back(entry);
  return true;
}

void PointList::mistake(size_t point, std::string_view key, std::string_view message) {
  if (!reported_.insert(entries_[point].mention().append(key)).second) return;
  Section section(entries_[point]);
  section[key].mistake(message);
}

void PointList::check(std::span<const Block> blocks) {
  std::vector<std::string> names;
  names.reserve(points_.size());
  for (const Point& point : points_) names.push_back(point.name);
  std::map<std::string, std::vector<size_t>> groups;
  for (size_t index = 0; index < points_.size(); ++index) {
    const Point& point = points_[index];
    for (const Relation& relation : kRelations) check_relation(index, relation, names);
    if (!point.write_group.empty()) groups[point.write_group].push_back(index);
    for (const Block& block : blocks) {
      if (point.write_only || !block.overlaps(block_of(point)) || block.contains(block_of(point))) continue;
      mistake(index, "address",
              fmt::format(R"({} lies partly in the block from {} to {}; widen that in "blocks")", point.name,
                          block.address, block.end() - 1));
    }
  }
  for (auto& [name, members] : groups) check_group(std::move(members));
  check_relay_addresses();
}

void PointList::check_relation(size_t point, const Relation& relation, std::span<const std::string> names) {
  const std::string& name = points_[point].*relation.name;
  // Looking for a similar name is slow, so it is not done again for each repeat.
  if (name.empty() || reported_.contains(entries_[point].mention().append(relation.key))) return;
  if (const auto target = index_.find(name); target == index_.end()) {
    mistake(point, relation.key, fmt::format("no point is named {}{}", quote(name), suggestion(name, names, "use")));
  } else if (!relation.suits(points_[target->second])) {
    mistake(point, relation.key,
            fmt::format("{} must be {}; change it, or name another point", quote(name), relation.wanted));
  }
}

void PointList::check_group(std::vector<size_t> members) {
  std::ranges::stable_sort(members, {}, [&](size_t index) { return write_block(points_[index]); });
  if (members.size() == 1) {
    return mistake(members.front(), "write_group",
                   R"(no other point is in this group; check its name, or use "write_multiple")");
  }
  for (size_t i = 1; i < members.size(); ++i) {
    if (const auto wrong = neighbour_mistake(points_[members[i - 1]], points_[members[i]])) {
      return mistake(members[i], "write_group", *wrong);
    }
  }
  const Block first = write_block(points_[members.front()]);
  const int most = holds_bits(first.table) ? kMostCoilsInAWrite : kMostRegistersInAWrite;
  if (write_block(points_[members.back()]).end() - first.address > most) {
    mistake(members.back(), "write_group",
            fmt::format("one request writes at most {} addresses; split the group", most));
  }
}

/// A slip in `write_address` or in `pulse_write` would switch one relay on a command for another.
void PointList::check_relay_addresses() {
  std::multimap<Block, size_t> relays;
  for (size_t index = 0; index < points_.size(); ++index) {
    if (points_[index].kind == Kind::relay) relays.emplace(write_block(points_[index]), index);
  }
  const auto on_word = [](Point point) {
    point.invert = false;
    return encode_bool(point, true, 0);
  };
  for (const auto& [block, index] : relays) {
    const Point& point = points_[index];
    for (auto [at, end] = relays.equal_range(block); point.write_address && at != end; ++at) {
      const Point& other = points_[at->second];
      const bool is_same_relay =
          block_of(other) == block_of(point) && other.bit == point.bit && other.mask == point.mask;
      if (is_same_relay || (other.write_address && at->second > index) || on_word(other) != on_word(point)) continue;
      mistake(index, "write_address",
              fmt::format("a command for {} would switch {}; check the address", point.name, other.name));
      break;
    }
    if (!point.pulse_write) continue;
    const Block timer{point.pulse_write->table, point.pulse_write->address, 1};
    if (const auto other = relays.find(timer); timer != block && other != relays.end()) {
      mistake(index, "pulse_write",
              fmt::format("a pulse of {} would be written where {} is switched; check the address", point.name,
                          points_[other->second].name));
    }
  }
}

}  // namespace io2mqtt::config
