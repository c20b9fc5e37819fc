#include "explore/counter_guard.hpp"

#include <algorithm>

#include "device/values/codec.hpp"

namespace io2mqtt::explore {
namespace {

using polling::ReadBlock;

Trouble would_clear() {
  return {"reading it would clear a counter", modbus::Error{modbus::Error::Kind::exception, modbus::kIllegalAddress}};
}

/// Many devices give the same registers to several functions, so the table that is asked for says little.
bool shares_address(Block counter, Block block) {
  counter.table = block.table;
  return counter.overlaps(block);
}

bool may_clear(const Profile& profile, Block block) {
  if (holds_bits(block.table) && profile.identity.empty()) return false;
  return std::ranges::any_of(profile.points, [&](const Point& point) {
    return !point.clear_on_read.empty() && shares_address(block_of(point), block);
  });
}

/// The module's profile, if the device cannot name itself and so is known by its entry alone.
const Profile* nameless_profile(const KnownModule& module, const Catalog& catalog) {
  const Profile* profile = catalog.by_model(module.model);
  return profile != nullptr && profile->identity.empty() ? profile : nullptr;
}

/// The profiles by which the unit could have a counter that clears in the block.
Expected<std::vector<const Profile*>, Trouble> suspects(const ReadBlock& read, uint8_t unit_id, Block block,
                                                        const ModulesAtPlace& there, const Catalog& catalog) {
  using Match = ModulesAtPlace::Match;
  std::vector<const Profile*> found;
  bool has_entry = false;
  bool names_itself = true;
  for (const auto& [module, match] : there.answering_to(unit_id)) {
    has_entry = has_entry || match != Match::caller;
    const Profile* profile = nameless_profile(*module, catalog);
    if (profile == nullptr) continue;
    names_itself = names_itself && match != Match::exact && !may_clear(*profile, kIdentityBlock);
    if (may_clear(*profile, block)) found.push_back(profile);
  }
  const auto is_suspect = [&](const Profile& profile) {
    return !profile.identity.empty() && may_clear(profile, block);
  };
  if (!names_itself || std::ranges::none_of(catalog.profiles, is_suspect)) return found;

  auto identity = polling::read_identity(read, unit_id, catalog);
  if (!identity && identity.error().cause) identity = polling::read_identity(read, unit_id, catalog);
  if (identity) {
    const Profile* profile = catalog.by_identity(identity->name);
    if (profile != nullptr && is_suspect(*profile)) found.push_back(profile);
  } else if (const auto& cause = identity.error().cause) {
    // Some other makers' devices are silent about registers that they do not have.
    const bool may_be_other_make = cause->may_have_left() && !cause->lost_connection() && !cause->is_busy();
    if (has_entry || !may_be_other_make) return failure(identity.error());
  }
  return found;
}

/// Many Modbus TCP devices ignore the unit id, so a unit that has no entry may be the module that has one at its
/// address. The settings are asked for under an id that nobody has, which only such a device answers.
std::vector<Block> clearing_under_any_id(const Read& read, Unit unit, Block block, const ModulesAtPlace& there,
                                         const Catalog& catalog) {
  if (there.has_entry_for(unit.id)) return {};
  const auto candidates = there.answering_to(unit.id);
  constexpr uint8_t kReservedId = 254;
  unit.id = kReservedId;
  std::vector<Block> clearing;
  for (const KnownModule& module : there.linked) {
    const Profile* profile = nameless_profile(module, catalog);
    const bool is_candidate = std::ranges::count(candidates, &module, &ModulesAtPlace::Candidate::module) > 0;
    if (is_candidate || module.target.framing != Framing::tcp || module.target.unit_id == kReservedId) continue;
    if (profile == nullptr || !may_clear(*profile, block)) continue;
    const auto found = find_clearing(reads_of(read, unit), make_layout(*profile, {}));
    if (found) clearing.insert(clearing.end(), found->begin(), found->end());
  }
  return clearing;
}

Expected<Cells, Trouble> read_around(const ReadBlock& read, Block block, const std::vector<Block>& clearing) {
  const auto is_left_out = [&](int address) {
    const Block one{block.table, static_cast<uint16_t>(address), 1};
    return std::ranges::any_of(clearing, [&](const Block& counter) { return shares_address(counter, one); });
  };
  Cells cells(block.count);
  for (int begin = block.address, end = 0; begin < block.end(); begin = end + 1) {
    for (end = begin; end < block.end() && !is_left_out(end);) ++end;
    if (end == begin) continue;
    const auto words = read({block.table, static_cast<uint16_t>(begin), static_cast<uint16_t>(end - begin)});
    if (!words) return failure(words.error());
    std::ranges::copy(*words, cells.begin() + (begin - block.address));
  }
  return cells;
}

}  // namespace

Expected<Registers, Trouble> read_points(const ReadBlock& read, const Layout& layout,
                                         const std::function<bool(const Point&)>& wanted) {
  Layout plain = layout;
  plain.max_gap = 0;
  for (Point& point : plain.points) {
    point.enabled = wanted(point);
    point.kind = Kind::value;
    point.is_source = false;
    point.clear_on_read.clear();
  }
  Registers registers(plain);
  Trouble trouble;
  const bool filled = registers.fill(ReadExtent::all, [&](Block block, std::span<uint16_t> words) {
    const auto got = read(block);
    if (got) {
      std::ranges::copy(*got, words.begin());
      return Registers::Reply::read;
    }
    trouble = got.error();
    return trouble.cause ? polling::reply_from(*trouble.cause) : Registers::Reply::failed;
  });
  if (filled) return registers;
  return failure(std::move(trouble));
}

Expected<std::vector<Block>, Trouble> find_clearing(const ReadBlock& read, const Layout& layout) {
  const auto is_flag = [&](const Point& point) {
    return std::ranges::any_of(layout.points,
                               [&](const Point& counter) { return counter.clear_on_read == point.name; });
  };
  std::vector<Block> clearing;
  if (std::ranges::none_of(layout.points, is_flag)) return clearing;
  // A setting may lie in one of the profile's `blocks` together with its counter.
  const auto read_flags = [&](Block block) -> Expected<std::span<const uint16_t>, Trouble> {
    const auto is_hit = [&](const Point& point) {
      return !point.clear_on_read.empty() && block.overlaps(block_of(point));
    };
    if (std::ranges::any_of(layout.points, is_hit)) return failure(would_clear());
    return read(block);
  };
  const auto flags = read_points(read_flags, layout, is_flag);
  if (!flags) return failure(flags.error());
  for (const Point& counter : layout.points) {
    const auto flag = layout.index_of(counter.clear_on_read);
    if (!flag) continue;
    const Point& setting = layout.points[*flag];
    if (flags->words(*flag).empty() || decode(setting, flags->words(*flag)) != Value(setting.invert)) {
      clearing.push_back(block_of(counter));
    }
  }
  return clearing;
}

ReadCells sparing_counters(Read read, ModulesAtPlace there, const Catalog& catalog) {
  return [read = std::move(read), there = std::move(there), &catalog](const Unit& unit,
                                                                      Block block) -> Expected<Cells, Trouble> {
    const ReadBlock read_block = reads_of(read, unit);
    const auto profiles = suspects(read_block, unit.id, block, there, catalog);
    if (!profiles) return failure(profiles.error());
    std::vector<Block> clearing = clearing_under_any_id(read, unit, block, there, catalog);
    for (const Profile* profile : *profiles) {
      const auto found = find_clearing(read_block, make_layout(*profile, {}));
      if (!found) return failure(found.error());
      clearing.insert(clearing.end(), found->begin(), found->end());
    }
    return read_around(read_block, block, clearing);
  };
}

Read whole_blocks(ReadCells read) {
  return [read = std::move(read)](const Unit& unit, Block block) -> Expected<Words, Trouble> {
    const auto cells = read(unit, block);
    if (!cells) return failure(cells.error());
    Words words;
    for (const auto& cell : *cells) {
      if (!cell) return failure(would_clear());
      words.push_back(*cell);
    }
    return words;
  };
}

}  // namespace io2mqtt::explore
