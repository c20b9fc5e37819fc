#include "device/values/register_map.hpp"

#include <algorithm>
#include <map>
#include <mutex>

namespace io2mqtt {
inline namespace device {
namespace {

constexpr size_t kMostPaces = 64;

bool is_readable(const Point& point) { return !point.write_only && point.table != Table::none; }

/// What is needed of one point.
struct Need {
  bool read = false;
  uint64_t paces = 0;
  bool counted = false;
  bool whole_poll = false;
};

/// Works out which points are read. Those that are not published are still read where something rests on them.
class Needs {
 public:
  Needs(const Layout& layout, std::vector<std::optional<Millis>>& paces)
      : layout_(layout), paces_(paces), needs_(layout.points.size()) {
    for (size_t i = 0; i < needs_.size(); ++i) add_own(i);
    for (const auto& [name, value] : layout.setup) {
      if (const Point* point = layout.find(name); point != nullptr && (point->bit || point->mask)) add(name);
    }
    for (const Point& point : layout.points) add_sum(point);
    for (size_t i = 0; i < needs_.size(); ++i) add_related(i);
    // A poll must ask something, to learn whether the device is there.
    const auto first = std::ranges::find_if(layout.points, [](const Point& point) { return is_readable(point); });
    if (first != layout.points.end() &&
        std::ranges::none_of(needs_, [](const Need& need) { return need.paces != 0; })) {
      add(first->name, 1);
    }
    share_paces();
  }

  const Need& of(size_t point) const { return needs_[point]; }
  /// Pairs of points that are to be in one request. A `forced` one may be read across any gap.
  struct Pair {
    size_t first = 0;
    size_t second = 0;
    bool forced = false;
  };
  const std::vector<Pair>& pairs() const { return pairs_; }

 private:
  uint64_t pace_of(const Point& point) {
    if (!point.poll) return point.kind == Kind::setting && !point.is_source ? 0 : 1;
    auto found = std::ranges::find(paces_, point.poll);
    if (found == paces_.end() && paces_.size() < kMostPaces) found = paces_.insert(found, point.poll);
    return found == paces_.end() ? 1 : uint64_t{1} << (found - paces_.begin());
  }

  std::optional<size_t> add(const std::string& name, uint64_t paces = 0) {
    const auto index = name.empty() ? std::nullopt : layout_.index_of(name);
    if (!index || !is_readable(layout_.points[*index])) return std::nullopt;
    needs_[*index].read = true;
    needs_[*index].paces |= paces;
    return index;
  }

  void add_own(size_t index) {
    const Point& point = layout_.points[index];
    if (point.enabled || point.is_guarded() || point.is_source) add(point.name, pace_of(point));
    // A pulse must be finished also if a reload has disabled its relay since.
    if (point.kind == Kind::relay && (!point.pulse_time.empty() || point.pulse_write)) add(point.name);
    add(point.pulse_time);
    if (!point.guards.interlock.empty()) add(point.power_on);
    if (!point.write_group.empty()) add(point.name);
    if (!point.needs_edges()) return;
    for (const std::string& counter : {point.rises, point.falls}) {
      if (const auto other = add(counter, needs_[index].paces)) {
        needs_[index].counted = true;
        pairs_.push_back({index, *other});
      }
    }
  }

  /// The terms of a sum are read in one poll.
  void add_sum(const Point& point) {
    if (!point.formula || point.formula->type != Formula::Type::sum) return;
    std::optional<size_t> first;
    for (const Formula::Source& source : point.formula->sources) {
      const auto term = add(source.point);
      if (first && term) pairs_.push_back({*first, *term});
      if (!first) first = term;
    }
  }

  void add_related(size_t index) {
    const Point& point = layout_.points[index];
    if (!needs_[index].read) return;
    if (point.kind == Kind::counter) needs_[index].counted = true;
    if (const auto flag = add(point.clear_on_read)) {
      needs_[*flag].counted = true;
      pairs_.push_back({index, *flag});
    }
    if (const auto factor = add(point.scale_from)) {
      needs_[index].whole_poll = needs_[*factor].whole_poll = true;
      pairs_.push_back({index, *factor, true});
    }
  }

  /// A module's counters are judged together, and a value is never put with the factor of another poll.
  void share_paces() {
    uint64_t counted = 0;
    for (const Need& need : needs_) counted |= need.counted ? need.paces : 0;
    for (Need& need : needs_) need.paces |= need.counted ? counted : 0;
    for (bool changed = true; changed;) {
      changed = false;
      for (const Pair& pair : pairs_) {
        uint64_t& first = needs_[pair.first].paces;
        uint64_t& second = needs_[pair.second].paces;
        changed = changed || first != second;
        first = second = first | second;
      }
    }
  }

  const Layout& layout_;
  std::vector<std::optional<Millis>>& paces_;
  std::vector<Need> needs_;
  std::vector<Pair> pairs_;
};

Block block_to_read(const Layout& layout, const Point& point) {
  const Block own = block_of(point);
  const auto whole = std::ranges::find_if(layout.blocks, [&](const Block& block) { return block.contains(own); });
  return whole == layout.blocks.end() ? own : *whole;
}

/// The range that covers both, if they are in one table and it fits into a request.
std::optional<Block> range_of(Block a, Block b, const ReadLimits& limits) {
  const uint16_t address = std::min(a.address, b.address);
  const int count = std::max(a.end(), b.end()) - address;
  if (a.table != b.table || count > (holds_bits(a.table) ? limits.max_read_bits : limits.max_read)) return std::nullopt;
  return Block{a.table, address, static_cast<uint16_t>(count)};
}

bool has_gap_over(std::span<const Block> wanted, Block range, int longest) {
  int covered = range.address;
  for (const Block& block : wanted) {
    if (!block.overlaps(range)) continue;
    if (block.address - covered > longest) return true;
    covered = std::max(covered, block.end());
  }
  return false;
}

RegisterMap::Plan make_plan(const RegisterMap& map, const Needs& needs, ReadLimits limits, std::optional<size_t> pace) {
  const auto is_wanted = [&](uint32_t slot) { return !pace || (map.slots[slot].paces >> *pace & 1) != 0; };
  RegisterMap::Plan plan;
  std::vector<Block> wanted;
  for (uint32_t slot = 0; slot < map.slots.size(); ++slot) {
    if (!is_wanted(slot)) continue;
    plan.slots.push_back(slot);
    wanted.push_back(map.slots[slot].block);
  }
  for (const Needs::Pair& pair : needs.pairs()) {
    const uint32_t first = map.places[pair.first].slot;
    const uint32_t second = map.places[pair.second].slot;
    if (first == RegisterMap::kNoSlot || !is_wanted(first)) continue;
    const auto range = range_of(map.slots[first].block, map.slots[second].block, limits);
    if (range && (pair.forced || !has_gap_over(wanted, *range, limits.max_gap))) limits.together.push_back(*range);
  }
  plan.reads = ReadPlan(std::move(wanted), limits);
  return plan;
}

}  // namespace

RegisterMap::RegisterMap(const Layout& layout, size_t request_cost) : places(layout.points.size()) {
  const Needs needs(layout, paces);
  std::map<Block, Slot> by_block;
  for (size_t i = 0; i < places.size(); ++i) {
    const Need& need = needs.of(i);
    if (!need.read) continue;
    Slot& slot = by_block[block_to_read(layout, layout.points[i])];
    slot.paces |= need.paces;
    slot.counted = slot.counted || need.counted;
    slot.whole_poll = slot.whole_poll || need.counted || need.whole_poll;
  }
  for (auto& [block, slot] : by_block) {
    slot.block = block;
    slot.offset = word_count;
    word_count += block.count;
    slots.push_back(slot);
  }
  for (size_t i = 0; i < places.size(); ++i) {
    if (!needs.of(i).read) continue;
    const Point& point = layout.points[i];
    const auto slot = std::ranges::lower_bound(slots, block_to_read(layout, point), {}, &Slot::block);
    places[i] = {static_cast<uint32_t>(slot - slots.begin()), slot->offset + point.address - slot->block.address,
                 point.width()};
  }
  // Reading any part of a counter may clear it.
  for (Slot& slot : slots) {
    slot.whole_poll = slot.whole_poll || std::ranges::any_of(slots, [&](const Slot& other) {
                        return other.counted && other.block.overlaps(slot.block);
                      });
  }

  const ReadLimits limits{layout.max_gap, layout.max_read, layout.max_read_bits, request_cost, layout.blocks};
  for (size_t pace = 0; pace < paces.size(); ++pace) plans.push_back(make_plan(*this, needs, limits, pace));
  plans.push_back(make_plan(*this, needs, limits, std::nullopt));
}

std::shared_ptr<const RegisterMap> RegisterMap::shared(const std::shared_ptr<const Layout>& layout,
                                                       size_t request_cost) {
  // The layout is held for as long as its map is, so that no other can take its address.
  struct Held {
    std::shared_ptr<const Layout> layout;
    RegisterMap map;
  };
  static std::mutex mutex;
  static std::map<std::pair<const Layout*, size_t>, std::weak_ptr<const RegisterMap>> made;
  static size_t tidy_at = 16;

  const std::scoped_lock lock(mutex);
  if (made.size() >= tidy_at) {
    std::erase_if(made, [](const auto& entry) { return entry.second.expired(); });
    tidy_at = 2 * made.size() + 16;
  }
  auto& known = made[{layout.get(), request_cost}];
  auto map = known.lock();
  if (!map) {
    const auto held = std::make_shared<const Held>(Held{layout, RegisterMap(*layout, request_cost)});
    known = map = std::shared_ptr<const RegisterMap>(held, &held->map);
  }
  return map;
}

}  // namespace device
}  // namespace io2mqtt
