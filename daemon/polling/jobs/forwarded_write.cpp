#include "polling/jobs/forwarded_write.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "device/values/codec.hpp"

namespace io2mqtt::polling {
namespace {

using modbus::RequestParts;

/// The baud rate and the unit id of a module that identifies itself.
constexpr Block kLineSettings{Table::holding, 8, 3};

/// The modules that identify themselves have one set of addresses, which coils and holding registers share.
bool mirrors_tables(const Layout& layout) { return !layout.identity.empty(); }

Block in_table(Block block, Table table) { return {table, block.address, block.count}; }

class WriteCheck {
 public:
  WriteCheck(const RequestParts& parts, const Layout& layout)
      : parts_(parts), written_(*parts.written), layout_(layout), described_(written_.count) {}

  Expected<WriteEffect> run() {
    if (mirrors_tables(layout_) && reaches(kLineSettings)) {
      return failure("registers 8 to 10 hold the module's baud rate and unit id, and a write could cut it off");
    }
    for (size_t index = 0; index < layout_.points.size(); ++index) {
      if (auto allowed = check_point(index); !allowed) return failure(std::move(allowed.error()));
    }
    if (auto allowed = check_inputs().and_then([this] { return check_read(); }); !allowed) {
      return failure(std::move(allowed.error()));
    }
    effect_.is_described = std::ranges::count(described_, false) == 0;
    const auto relay = std::ranges::find_if(
        layout_.points, [](const Point& point) { return point.kind == Kind::relay && is_protected(point); });
    // Many boards have an address or a code that switches all relays, or toggles one.
    if (!effect_.is_described && !mirrors_tables(layout_) && relay != layout_.points.end()) {
      return failure(fmt::format("the profile does not say what this write does, and it might switch {}, which is {}",
                                 relay->name, protection_of(*relay)));
    }
    return std::move(effect_);
  }

 private:
  static bool is_protected(const Point& point) { return !point.writable || point.is_guarded() || point.is_controlled; }
  static const char* protection_of(const Point& point) {
    return !point.writable ? "locked" : point.is_controlled ? "switched by a rule" : "guarded";
  }

  /// The block as the request's table has it.
  Block seen(Block block) const {
    return mirrors_tables(layout_) && takes_writes(block.table) ? in_table(block, written_.table) : block;
  }
  bool reaches(Block block) const { return written_.overlaps(seen(block)); }
  uint16_t word_at(uint16_t address) const { return parts_.words.at(address - written_.address); }

  /// Function 22 leaves a point alone if it keeps all of the point's bits.
  bool keeps(const Point& point) const {
    const std::vector<uint16_t> changed{static_cast<uint16_t>(~parts_.kept_bits)};
    const std::vector<uint16_t> zero{0};
    return parts_.kept_bits != 0 && shares_register(point) && merge_write(point, changed, zero) == zero;
  }

  void describe(Block block) {
    const int end = std::min(block.end(), written_.end());
    for (int at = std::max(block.address, written_.address); at < end; ++at) {
      described_[static_cast<size_t>(at - written_.address)] = true;
    }
  }

  /// The point itself, or the relay whose setting it is. Null if a write may change it.
  const Point* protector_of(const Point& point) const {
    for (const Point& relay : layout_.points) {
      if ((relay.pulse_time == point.name || relay.power_on == point.name) && is_protected(relay)) return &relay;
    }
    return is_protected(point) ? &point : nullptr;
  }

  bool is_on_or_off(const Point& relay, uint16_t word) const {
    return shares_register(relay) || word == encode_bool(relay, true, 0) || word == encode_bool(relay, false, 0);
  }

  bool starts_timer(const Point& relay) const {
    const PulseWrite& timer = *relay.pulse_write;
    const uint16_t word = word_at(timer.address);
    return parts_.kept_bits == 0 && word > timer.base && word - timer.base <= timer.max;
  }

  Expected<void> check_point(size_t index) {
    const Point& point = layout_.points[index];
    if (point.kind == Kind::input) return {};
    const Block own = seen(write_block(point));
    const bool direct = written_.overlaps(own) && !keeps(point);
    const bool timer = point.pulse_write && reaches({point.pulse_write->table, point.pulse_write->address, 1});
    // A device may also take a write where a point is read.
    const bool where_read = reaches(block_of(point)) && !keeps(point);
    if (!direct && !timer && !where_read) return {};
    if (const Point* protector = protector_of(point)) {
      if (protector == &point) return failure(fmt::format("{} is {}", point.name, protection_of(point)));
      return failure(
          fmt::format("{} belongs to {}, which is {}", point.name, protector->name, protection_of(*protector)));
    }
    if (!direct && !timer) return {};

    WriteEffect::Touch touch{index, {}};
    if (direct && written_.contains(own) && (parts_.kept_bits == 0 || (shares_register(point) && point.bit))) {
      for (uint16_t at = 0; at < own.count; ++at) touch.words.push_back(word_at(own.address + at));
    }
    if (point.kind == Kind::counter && touch.words.empty()) {
      return failure(fmt::format("it changes only a part of the counter {}, so pulses could be lost", point.name));
    }
    if (direct && (point.kind != Kind::relay || (!touch.words.empty() && is_on_or_off(point, touch.words.front())))) {
      describe(own);
    } else if (timer && starts_timer(point)) {
      describe({written_.table, point.pulse_write->address, 1});
      touch.words.clear();
    }
    effect_.touches.push_back(std::move(touch));
    return {};
  }

  /// An input may be a bit of a register that is written for the sake of its other bits.
  Expected<void> check_inputs() const {
    for (const Point& point : layout_.points) {
      if (point.kind != Kind::input || !reaches(block_of(point))) continue;
      if (!described_[static_cast<size_t>(point.address - written_.address)]) {
        return failure(fmt::format("{} is an input", point.name));
      }
    }
    return {};
  }

  /// Function 23 writes first, so it could switch clear-on-read on and then read the counter.
  Expected<void> check_read() const {
    if (!parts_.read || !reads_clearable_counter(*parts_.read, layout_)) return {};
    for (const WriteEffect::Touch& touch : effect_.touches) {
      const std::string& name = layout_.points[touch.point].name;
      if (std::ranges::count(layout_.points, name, &Point::clear_on_read) > 0) {
        return failure(fmt::format("it writes {} and reads a counter, whose pulses could be lost", name));
      }
    }
    return {};
  }

  const RequestParts& parts_;
  const Block written_;
  const Layout& layout_;
  std::vector<bool> described_;  ///< For each written address.
  WriteEffect effect_;
};

}  // namespace

Expected<WriteEffect> check_forwarded_write(const RequestParts& parts, const Layout& layout) {
  return WriteCheck(parts, layout).run();
}

// Many devices give the same registers to functions 3 and 4.
bool reads_clearable_counter(Block read, const Layout& layout) {
  if (holds_bits(read.table) && !mirrors_tables(layout)) return false;
  return std::ranges::any_of(layout.points, [&](const Point& point) {
    return !point.clear_on_read.empty() && in_table(read, point.table).overlaps(block_of(point));
  });
}

}  // namespace io2mqtt::polling
