#include "device/tracker.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "device/codec.hpp"
#include "device/point_value.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

std::shared_ptr<const Reading> blank_reading(const std::shared_ptr<const Layout>& layout, bool settings) {
  Reading reading{{}, layout, {}};
  reading.values.reserve(layout->points.size());
  for (size_t i = 0; i < layout->points.size(); ++i) {
    const Point& point = layout->points[i];
    if (point.enabled && !point.write_only && (point.kind == Kind::setting) == settings)
      reading.values.emplace_back(i, Value());
  }
  return std::make_shared<const Reading>(std::move(reading));
}

bool moved_enough(const Point& point, const Value& published, const Value& now) {
  if (published == now) return false;
  const auto from = as_number(published);
  const auto to = as_number(now);
  // The margin keeps a step of exactly the deadband from being lost to rounding.
  return !from || !to || std::abs(*to - *from) >= point.deadband * (1 - 1e-9);
}

}  // namespace

Tracker::Tracker(std::shared_ptr<const Layout> layout, const ModuleMemory& memory)
    : layout_(std::move(layout)),
      registers_(*layout_),
      counted_(find_counters(*layout_)),
      counters_(counter_specs(), memory),
      meters_(*layout_, memory),
      samples_(counted_.size()),
      state_(blank_reading(layout_, false)),
      settings_(blank_reading(layout_, true)) {
  const auto counter_named = [&](const std::string& name) {
    const auto index = layout_->index_of(name);
    return index ? counter_at(*index) : std::nullopt;
  };
  for (size_t i = 0; i < layout_->points.size(); ++i) {
    const Point& point = layout_->points[i];
    if (point.kind != Kind::input || !point.enabled || !point.events) continue;
    Input input{i, counter_named(point.rises), counter_named(point.falls), {}};
    if (point.invert) std::swap(input.rises, input.falls);
    inputs_.push_back(input);
  }
}

std::vector<Tracker::Counter> Tracker::find_counters(const Layout& layout) {
  std::vector<Counter> counters;
  counters.reserve(layout.points.size());
  for (size_t i = 0; i < layout.points.size(); ++i) {
    const Point& point = layout.points[i];
    if (point.kind != Kind::counter) continue;
    const auto counts_its_edges = [&](const Point& input) {
      return input.enabled && input.events && (input.rises == point.name || input.falls == point.name);
    };
    if (point.enabled || std::any_of(layout.points.begin(), layout.points.end(), counts_its_edges)) {
      counters.push_back({i, layout.index_of(point.clear_on_read)});
    }
  }
  counters.shrink_to_fit();
  return counters;
}

std::vector<CounterSpec> Tracker::counter_specs() const {
  std::vector<CounterSpec> specs;
  specs.reserve(counted_.size());
  for (const Counter& counter : counted_) {
    const Point& point = layout_->points[counter.point];
    specs.push_back({point.name, 16 * point.width(), point.max_hz});
  }
  return specs;
}

Tracker::Changes Tracker::digest(Instant now, bool publish_all) {
  const bool changed = registers_.take_changed();
  const bool counted = (changed || !counters_.repeat(now.steady)) && count(now);
  Changes news;
  news.warnings_may_differ = meters_.update(registers_, changed, now.steady);
  if (!std::exchange(totals_changed_, false) && !counted && !changed && !publish_all && !news.warnings_may_differ)
    return news;
  collect_events(now.wall, news.events);
  meters_.collect_events(now.wall, news.events);
  news.state = renew(state_, now.wall, publish_all);
  news.settings = renew(settings_, now.wall, publish_all);
  return news;
}

void Tracker::digest_failure(Instant now) {
  const auto arrived = [&](const Counter& counter) { return registers_.is_fresh(counter.point) && clears(counter); };
  if (std::any_of(counted_.begin(), counted_.end(), arrived)) count(now);
  counters_.note_break();
  meters_.note_break();
  totals_changed_ = true;
}

std::optional<Urgency> Tracker::unsaved() const { return std::max(counters_.unsaved(), meters_.unsaved()); }

void Tracker::save(ModuleMemory& memory) {
  counters_.save(memory);
  meters_.save(memory);
}

bool Tracker::clears(const Counter& counter) const {
  if (!counter.clear_flag) return false;
  const auto flag = registers_.words(*counter.clear_flag);
  if (flag.empty()) return false;
  const Point& point = layout_->points[*counter.clear_flag];
  return decode(point, flag) == Value(!point.invert);
}

bool Tracker::count(Instant now) {
  if (counted_.empty()) return false;
  for (size_t i = 0; i < counted_.size(); ++i) {
    const size_t point = counted_[i].point;
    samples_[i] = {std::nullopt, clears(counted_[i])};
    if (registers_.is_fresh(point) && !is_no_value(layout_->points[point], registers_.words(point))) {
      samples_[i].raw = raw_bits(layout_->points[point], registers_.words(point));
    }
  }
  bool changed = false;
  const auto steps = counters_.update(samples_, now);
  for (size_t i = 0; i < counted_.size(); ++i) {
    Counter& counter = counted_[i];
    const bool known = counters_.total(i).has_value();
    changed = std::exchange(counter.known, known) != known || steps[i].pulses > 0 || steps[i].restarted || changed;
    counter.pulses += steps[i].pulses;
    counter.restarted = counter.restarted || steps[i].restarted;
  }
  return changed;
}

void Tracker::collect_events(WallTime time, std::vector<Event>& events) {
  for (Counter& counter : counted_) {
    const Point& point = layout_->points[counter.point];
    if (std::exchange(counter.restarted, false) && point.enabled) {
      events.push_back({time, Event::Type::counter_reset, point.name});
    }
  }
  for (Input& input : inputs_) {
    const Value now = value(input.point);
    if (is_null(now)) continue;
    const bool level = std::get<bool>(now);
    const auto before = std::exchange(input.level, level);
    if (!before) continue;
    const auto edges = [&](const std::optional<size_t>& counter, bool seen) -> uint64_t {
      return counter && samples_[*counter].raw ? counted_[*counter].pulses : (seen ? 1 : 0);
    };
    const uint64_t rises = edges(input.rises, level && !*before);
    const uint64_t falls = edges(input.falls, !level && *before);
    if (level != *before || rises > 0 || falls > 0) {
      events.push_back({time, Event::Type::input, layout_->points[input.point].name, level, rises, falls});
    }
  }
  for (Counter& counter : counted_) counter.pulses = 0;
}

std::shared_ptr<const Reading> Tracker::renew(std::shared_ptr<const Reading>& published, WallTime time,
                                              bool always) const {
  const auto moved = [&](const auto& entry) {
    return moved_enough(layout_->points[entry.first], entry.second, value(entry.first));
  };
  if (!always && std::none_of(published->values.begin(), published->values.end(), moved)) return nullptr;
  auto reading = std::make_shared<Reading>(*published);
  reading->time = time;
  for (auto& [index, held] : reading->values) held = value(index);
  published = std::move(reading);
  return published;
}

Value Tracker::value(size_t point) const {
  const Point& described = layout_->points[point];
  if (described.kind == Kind::total && meters_.holds_back(registers_, point)) return {};
  if (described.kind != Kind::counter) return point_value(*layout_, registers_, point);
  const auto counter = counter_at(point);
  const auto total = counter ? counters_.total(*counter) : std::nullopt;
  if (!total) return {};
  return rounded(described,
                 scaled(described, total->fraction == 0 ? whole_value(total->pulses)
                                                        : Value(static_cast<double>(total->pulses) + total->fraction)));
}

std::optional<size_t> Tracker::counter_at(size_t point) const {
  const Block block = block_of(layout_->points[point]);
  std::optional<size_t> sharing;
  for (size_t i = 0; i < counted_.size(); ++i) {
    if (counted_[i].point == point) return i;
    if (block_of(layout_->points[counted_[i].point]) == block) sharing = i;
  }
  return sharing;
}

std::optional<size_t> Tracker::counter_point_at(size_t point) const {
  const auto counter = counter_at(point);
  return counter ? std::optional(counted_[*counter].point) : std::nullopt;
}

bool Tracker::note_raw_write(size_t point, std::span<const uint16_t> words) {
  const auto counter = counter_at(point);
  if (counter) counters_.note_raw_write(*counter, raw_bits(layout_->points[counted_[*counter].point], words));
  return counter.has_value();
}

Tracker::Changes Tracker::set_total(size_t point, Total total, WallTime time) {
  counters_.set_total(counter_at(point).value(), total);
  return {renew(state_, time, true), nullptr, {}};
}

std::vector<std::string> Tracker::warnings(const std::string& totals_lost) const {
  std::vector<std::string_view> refused;
  std::vector<std::string_view> clearing;
  std::vector<std::string_view> lost;
  for (size_t i = 0; i < layout_->points.size(); ++i) {
    if (registers_.is_refused(i) && layout_->points[i].enabled) refused.emplace_back(layout_->points[i].name);
  }
  for (size_t i = 0; i < counted_.size(); ++i) {
    const Point& point = layout_->points[counted_[i].point];
    if (point.enabled && clears(counted_[i])) clearing.emplace_back(point.name);
    if (point.enabled && counters_.is_lost(i)) lost.emplace_back(point.name);
  }
  std::vector<std::string> warnings = layout_->warnings;
  const auto warn = [&](const std::vector<std::string_view>& names, std::string_view what) {
    if (!names.empty()) warnings.push_back(fmt::format("{}: {}", fmt::join(names, ", "), what));
  };
  warn(refused, "null, because the device refuses the read; check table and address in the profile");
  warn(clearing, "the module clears the counter on each read, so a lost reply loses pulses; switch clear-on-read off");
  warn(lost, fmt::format("the total is unknown ({}); set it to the meter's dial with a command", totals_lost));
  meters_.add_warnings(warnings);
  return warnings;
}

}  // namespace device
}  // namespace io2mqtt
