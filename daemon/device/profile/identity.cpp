#include "device/profile/identity.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "device/values/codec.hpp"
#include "util/text.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

constexpr uint16_t kGroupWords = 4;
constexpr uint16_t kMostGroups = 64;
constexpr uint16_t kMostIoRegisters = 2000;

struct Group {
  uint16_t count = 0;
  uint16_t table = 0;
  uint16_t attributes = 0;
  bool floats = false;

  bool readable() const { return (attributes & 1) != 0; }
  bool writable() const { return (attributes & 2) != 0; }
  bool configuration() const { return (attributes & 4) != 0; }
  bool level_input() const { return (attributes & 8) != 0; }
  bool pulse_input() const { return (attributes & 16) != 0; }
};

std::string model_name(std::span<const uint16_t> words, bool swap_bytes) {
  std::string name = decode_text(words, swap_bytes);
  if (name.starts_with("LW ")) name = trim(std::string_view(name).substr(3));
  const bool is_text = std::all_of(name.begin(), name.end(), [](char c) { return c >= ' ' && c <= '~'; });
  return is_text ? name : std::string();
}

/// How much a text looks like the family's names: letters, then digits, then perhaps letters.
int likeness(const std::string& name) {
  if (name.empty()) return 0;
  const size_t digits = name.find_first_of("0123456789");
  const bool regular = digits != 0 && digits != std::string::npos && name.find(' ') == std::string::npos &&
                       name.find_first_not_of("0123456789", digits) > name.find_last_of("0123456789");
  return regular ? 2 : 1;
}

std::string choose_name(std::span<const uint16_t> words, const Catalog& catalog) {
  std::string straight = model_name(words, false);
  std::string swapped = model_name(words, true);
  if (catalog.by_identity(straight) != nullptr) return straight;
  // In the wrong order, the padding of a name of odd length cuts off its last character.
  const bool likelier = std::pair(likeness(swapped), swapped.size()) > std::pair(likeness(straight), straight.size());
  return catalog.by_identity(swapped) != nullptr || likelier ? swapped : straight;
}

/// The manuals leave open whether a float group counts values or registers. Returns the groups in values.
Expected<std::vector<Group>> parse_groups(std::span<const uint16_t> table, uint16_t register_count) {
  std::vector<Group> groups;
  int plain = 0;
  int floats = 0;
  bool even = true;
  for (; table.size() >= kGroupWords; table = table.subspan(kGroupWords)) {
    const Group group{table[0], table[1], table[2], table[3] != 0};
    if (group.table > 1 || (group.floats && group.table == 1)) {
      return failure(fmt::format("group {} is of table {}{}, which cannot be", groups.size() + 1, group.table,
                                 group.floats ? " with floats" : ""));
    }
    (group.floats ? floats : plain) += group.count;
    even = even && (!group.floats || group.count % 2 == 0);
    groups.push_back(group);
  }
  if (plain + 2 * floats == register_count) return groups;
  if (plain + floats != register_count || !even) {
    return failure(fmt::format(
        "its groups add up to {} registers{}, but register 17 says {}", plain + 2 * floats,
        floats == 0 ? "" : fmt::format(" ({} if floats are counted in registers)", plain + floats), register_count));
  }
  for (Group& group : groups) group.count /= group.floats ? 2 : 1;
  return groups;
}

/// The last number given to each family of names.
struct Numbering {
  int levels = 0;
  int pulses = 0;
  int relays = 0;
  int analogs = 0;
};

Point describe_point(const Group& group, uint16_t address, Numbering& numbers) {
  Point point;
  point.address = address;
  point.table = group.table == 1 ? Table::coil : Table::holding;
  point.type = group.floats ? Type::f32 : group.table == 1 ? Type::boolean : Type::u16;
  const bool plain = !group.configuration();
  if (plain && !group.floats && (group.level_input() || group.pulse_input())) {
    point.kind = Kind::input;
    point.type = Type::boolean;
    point.events = group.level_input();
    point.name = point.events ? fmt::format("di{}", ++numbers.levels) : fmt::format("di{}_pulse", ++numbers.pulses);
  } else if (plain && group.table == 1 && group.writable()) {
    point.kind = Kind::relay;
    point.name = fmt::format("do{}", ++numbers.relays);
  } else if (plain && group.floats) {
    point.name = fmt::format("ai{}", ++numbers.analogs);
  } else {
    point.kind = plain ? Kind::value : Kind::setting;
    point.unlockable = group.writable();
    point.name = fmt::format("reg{}", address);
  }
  point.label = point.name;
  return point;
}

}  // namespace

Identity parse_identity(std::span<const uint16_t> registers, const Catalog& catalog) {
  const auto pair = [&](size_t at) { return static_cast<uint32_t>(registers[at]) << 16 | registers[at + 1]; };
  const auto version = [&](size_t at) { return fmt::format("{}.{}", registers[at], registers[at + 1]); };
  return {.name = choose_name(registers.subspan(11, 5), catalog),
          .model_number = pair(0),
          .serial_number = pair(2),
          .firmware = version(4),
          .boot_loader = version(6),
          .baud = pair(8),
          .unit_id = registers[10],
          .first_address = registers[16],
          .register_count = registers[17],
          .group_count = registers[18]};
}

Expected<Block> group_table_block(const Identity& identity) {
  if (identity.group_count == 0 || identity.group_count > kMostGroups) {
    return failure(fmt::format("register 18 gives {} groups, not 1 to {}", identity.group_count, kMostGroups));
  }
  const Block table{Table::holding, kIdentityBlock.count, static_cast<uint16_t>(identity.group_count * kGroupWords)};
  if (identity.register_count > kMostIoRegisters || identity.first_address < table.end() ||
      identity.first_address + identity.register_count > 0x10000) {
    return failure(fmt::format("registers 16 and 17 give {} registers from address {}, which cannot be",
                               identity.register_count, identity.first_address));
  }
  return table;
}

Expected<Profile> describe_from_groups(const Identity& identity, std::span<const uint16_t> table) {
  const auto groups = parse_groups(table, identity.register_count);
  if (!groups) return failure(groups.error());
  Profile profile{.model = identity.name, .manufacturer = "NKWOD", .identity = identity.name};
  Numbering numbers;
  uint16_t address = identity.first_address;
  for (const Group& group : *groups) {
    for (int i = 0; i < group.count; ++i) {
      if (group.readable()) profile.points.push_back(describe_point(group, address, numbers));
      address += group.floats ? 2 : 1;
    }
  }
  if (profile.points.empty()) return failure("none of its groups is readable");
  return profile;
}

}  // namespace device
}  // namespace io2mqtt
