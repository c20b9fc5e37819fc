#include "device/values/tracker.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "device/signals/pace_warning.hpp"
#include "device/values/codec.hpp"
#include "device/values/point_value.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

std::shared_ptr<const Reading> blank_reading(const std::shared_ptr<const Layout>& layout, bool settings) {
  Reading reading{{}, layout, {}};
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

/// What the signals see after a poll, or after one block was read by itself.
class Tracker::SignalReadings final : public Signals::Readings {
 public:
  explicit SignalReadings(const Tracker& tracker, std::optional<Block> block = {}) : tracker_(tracker), block_(block) {}

  bool is_fresh(size_t point) const override {
    return block_ ? block_->contains(block_of(tracker_.layout_->points[point])) : tracker_.registers_.is_fresh(point);
  }
  std::optional<double> number(size_t point) const override {
    const Value value = tracker_.scaled_value(point);
    return is_null(value) ? std::nullopt : std::optional(as_number(value).value_or(value == Value(false) ? 0 : 1));
  }
  bool counts_steadily(size_t point) const override {
    if (tracker_.layout_->points[point].kind == Kind::total) return tracker_.meters_.counts_steadily(point);
    const size_t counter = tracker_.counter_at(point).value();
    return tracker_.counters_.is_current(counter) && !tracker_.counted_[counter].has_stepped;
  }
  bool is_held_back(size_t point) const override {
    if (tracker_.layout_->points[point].kind == Kind::total) return tracker_.meters_.holds_rise(point);
    const size_t counter = tracker_.counter_at(point).value();
    return tracker_.counters_.total(counter) && !tracker_.counters_.is_current(counter);
  }

 private:
  const Tracker& tracker_;
  std::optional<Block> block_;
};

Tracker::Tracker(std::shared_ptr<const Layout> layout, const ModuleMemory& memory, Duration poll, size_t request_cost)
    : layout_(std::move(layout)),
      registers_(RegisterMap::shared(layout_, request_cost)),
      counted_(find_counters(*layout_)),
      counters_(counter_points(), memory),
      meters_(*layout_, memory, poll),
      signals_(Signals::make(*layout_, memory, poll)),
      state_(blank_reading(layout_, false)),
      settings_(blank_reading(layout_, true)),
      poll_period_(poll) {
  const auto counter_named = [&](const std::string& name) {
    const auto index = layout_->index_of(name);
    return index ? counter_at(*index) : std::nullopt;
  };
  for (size_t i = 0; i < layout_->points.size(); ++i) {
    const Point& point = layout_->points[i];
    if (!point.needs_edges()) continue;
    Input input{static_cast<uint32_t>(i), counter_named(point.rises), counter_named(point.falls), {}};
    if (point.invert) std::swap(input.rises, input.falls);
    inputs_.push_back(input);
  }
}

std::vector<Tracker::Counter> Tracker::find_counters(const Layout& layout) {
  std::vector<Counter> counters;
  counters.reserve(layout.points.size());
  for (size_t i = 0; i < layout.points.size(); ++i) {
    const Point& point = layout.points[i];
    if (point.kind != Kind::counter || point.formula) continue;
    const auto counts_its_edges = [&](const Point& input) {
      return input.needs_edges() && (input.rises == point.name || input.falls == point.name);
    };
    if (point.enabled || point.is_source || std::any_of(layout.points.begin(), layout.points.end(), counts_its_edges)) {
      counters.push_back({static_cast<uint32_t>(i), layout.index_of(point.clear_on_read)});
    }
  }
  counters.shrink_to_fit();
  return counters;
}

std::vector<const Point*> Tracker::counter_points() const {
  std::vector<const Point*> points;
  points.reserve(counted_.size());
  for (const Counter& counter : counted_) points.push_back(&layout_->points[counter.point]);
  return points;
}

Tracker::Changes Tracker::digest(Instant now, bool publish_all) {
  const bool changed = std::exchange(digested_revision_, registers_.revision()) != registers_.revision();
  const bool counted = registers_.polled_counters() && (changed || !counters_.skip(now.steady)) && count(now);
  Changes news;
  news.warnings_may_differ = meters_.update(registers_, changed, now.steady);
  news.warnings_may_differ = std::exchange(warnings_changed_, false) || news.warnings_may_differ;
  const bool has_news =
      std::exchange(totals_changed_, false) || counted || changed || publish_all || news.warnings_may_differ;
  if (has_news) collect_events(now, news.events);
  digested_at_ = now.steady;
  const bool signals_moved = update_signals(SignalReadings(*this), has_news, now, news);
  if (!has_news && !signals_moved) return news;
  for (Counter& counter : counted_) counter.has_stepped = counter.has_guessed = false;
  meters_.collect_events(now.wall, news.events);
  news.state = renew(state_, now.wall, publish_all);
  news.settings = renew(settings_, now.wall, publish_all);
  return news;
}

/// True if a value has changed.
bool Tracker::update_signals(const SignalReadings& readings, bool has_changed, Instant now, Changes& news) {
  if (!signals_) return false;
  const Signals::News signalled = signals_->update(readings, has_changed, now, news.events);
  news.warnings_may_differ = news.warnings_may_differ || signalled.warnings;
  return signalled.values;
}

void Tracker::note_outage() {
  if (signals_) signals_->note_outage();
}

void Tracker::digest_failure(Instant now) {
  const auto arrived = [&](const Counter& counter) { return registers_.is_fresh(counter.point) && clears(counter); };
  if (std::any_of(counted_.begin(), counted_.end(), arrived)) count(now);
  counters_.note_break();
  meters_.note_break();
  totals_changed_ = true;
}

Tracker::Changes Tracker::digest_read_back(Block block, Instant now) {
  Changes news;
  // Before the first poll the other points are unread, and not missing.
  if (digested_at_ != TimePoint()) update_signals(SignalReadings(*this, block), true, now, news);
  const auto renew_block = [&](std::shared_ptr<const Reading>& published) -> std::shared_ptr<const Reading> {
    Reading reading{now.wall, layout_};
    reading.values.reserve(published->values.size());
    for (const auto& [index, held] : published->values) {
      const Point& point = layout_->points[index];
      const bool moved =
          (point.formula || block.contains(block_of(point))) && moved_enough(point, held, shown_value(index));
      reading.values.emplace_back(index, moved ? shown_value(index) : held);
    }
    if (reading.values == published->values) return nullptr;
    return published = std::make_shared<const Reading>(std::move(reading));
  };
  news.state = renew_block(state_);
  news.settings = renew_block(settings_);
  return news;
}

bool Tracker::is_cleared_by(Block block) const {
  if (nothing_clears_at_ == registers_.revision()) return false;
  const auto may_clear = [&](const Counter& counter) {
    return counter.clear_flag && (clears(counter) || registers_.words(*counter.clear_flag).empty());
  };
  if (std::ranges::none_of(counted_, may_clear)) {
    nothing_clears_at_ = registers_.revision();
    return false;
  }
  return std::ranges::any_of(counted_, [&](const Counter& counter) {
    return may_clear(counter) && block.overlaps(block_of(layout_->points[counter.point]));
  });
}

void Tracker::digest_late_reply(Block block, std::span<const uint16_t> words, Instant now) {
  std::vector<size_t> cleared;
  for (const Counter& counter : counted_) {
    if (!clears(counter) || !block.contains(block_of(layout_->points[counter.point]))) continue;
    // The setting may have been switched on since.
    const Point& flag = layout_->points[*counter.clear_flag];
    if (!block.contains(block_of(flag)) ||
        decode(flag, words.subspan(flag.address - block.address, flag.width())) == Value(!flag.invert)) {
      cleared.push_back(counter.point);
    }
  }
  registers_.store_late(cleared, block, words);
  digest_failure(now);
}

std::optional<Urgency> Tracker::unsaved() const {
  return std::max({counters_.unsaved(), meters_.unsaved(), signals_ ? signals_->unsaved() : std::nullopt});
}

void Tracker::save(ModuleMemory& memory) {
  counters_.save(memory);
  meters_.save(memory);
  if (signals_) signals_->save(memory);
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
  thread_local std::vector<CounterSample> samples;
  samples.assign(counted_.size(), {});
  for (size_t i = 0; i < counted_.size(); ++i) {
    const Point& point = layout_->points[counted_[i].point];
    const auto words = registers_.words(counted_[i].point);
    samples[i].clears = clears(counted_[i]);
    samples[i].stands = !words.empty() && !is_no_value(point, words);
    if (samples[i].stands && registers_.is_fresh(counted_[i].point)) samples[i].raw = raw_bits(point, words);
  }
  bool changed = false;
  const auto steps = counters_.update(samples, now);
  for (size_t i = 0; i < counted_.size(); ++i) {
    Counter& counter = counted_[i];
    const CounterStep& step = steps[i];
    const Point& point = layout_->points[counter.point];
    if ((step.restarted || step.alternative) && point.enabled) {
      counter_events_.push_back({.time = now.wall,
                                 .type = step.restarted ? Event::Type::counter_reset : Event::Type::counter_wrap,
                                 .point = point.name,
                                 .pulses = step.pulses,
                                 .alternative = step.alternative});
    }
    if (step.alternative && point.enabled) {
      std::erase_if(uncertain_, [&](const Event& event) { return event.point == point.name; });
      uncertain_.push_back(counter_events_.back());
      warnings_changed_ = true;
    }
    counter.has_stepped = counter.has_stepped || step.restarted || step.alternative || step.age == Duration::max();
    counter.has_guessed = counter.has_guessed || step.alternative;
    const bool known = counters_.total(i).has_value();
    changed = std::exchange(counter.known, known) != known || step.pulses > 0 || counter.has_stepped || changed;
    const bool shows_false = counters_.shows_false_reading(i);
    if (std::exchange(counter.shows_false, shows_false) != shows_false) warnings_changed_ = true;
    counter.is_usable = samples[i].raw && !shows_false;
    if (!counter.is_usable) continue;
    const uint64_t untold = step.pulses - std::min<uint64_t>(step.pulses, std::exchange(counter.told, 0));
    counter.pulses += untold;
    counter.is_late = counter.is_late || (untold > 0 && is_late(counter.point, step.age));
  }
  return changed || !counter_events_.empty();
}

bool Tracker::is_late(size_t point, Duration unread) const {
  return unread > kLateAfter + std::max<Duration>(poll_period_, layout_->points[point].poll.value_or(0ms));
}

void Tracker::collect_events(Instant now, std::vector<Event>& events) {
  events = std::exchange(counter_events_, {});
  for (Input& input : inputs_) {
    const Value shown = scaled_value(input.point);
    if (!std::exchange(input.is_null, is_null(shown))) input.read_at = digested_at_;
    if (input.is_null) continue;
    const bool level = std::get<bool>(shown);
    const auto before = std::exchange(input.level, level);
    if (!before) continue;
    bool late = is_late(input.point, now.steady - input.read_at);
    const auto edges = [&](const std::optional<uint32_t>& index, bool seen) -> uint64_t {
      if (!index) return seen ? 1 : 0;
      Counter& counter = counted_[*index];
      late = late || counter.is_late;
      if (counter.is_usable || !seen) return counter.pulses;
      ++counter.told;
      return counter.pulses + 1;
    };
    const uint64_t rises = edges(input.rises, level && !*before);
    const uint64_t falls = edges(input.falls, !level && *before);
    if (level == *before && rises == 0 && falls == 0) continue;
    if (signals_) {
      // Where the counter's step is a guess, only the edge that the level shows is sure.
      const bool is_guess = input.rises && counted_[*input.rises].has_guessed;
      signals_->note_edges(input.point, {is_guess ? (level && !*before ? 1 : 0) : rises, falls, late || is_guess});
    }
    // The events of a debounced input come from the signals.
    if (const Point& point = layout_->points[input.point]; point.enabled && point.events && point.debounce == 0ms) {
      events.push_back({now.wall, Event::Type::input, point.name, level, rises, falls, late});
    }
  }
  for (Counter& counter : counted_) {
    counter.pulses = 0;
    counter.is_late = false;
  }
}

std::shared_ptr<const Reading> Tracker::renew(std::shared_ptr<const Reading>& published, WallTime time,
                                              bool always) const {
  bool moved = always;
  for (const auto& [index, held] : published->values) {
    if (moved) break;
    moved = moved_enough(layout_->points[index], held, shown_value(index));
  }
  if (!moved) return nullptr;
  Reading reading{time, layout_};
  reading.values.reserve(published->values.size());
  for (const auto& [index, held] : published->values) reading.values.emplace_back(index, shown_value(index));
  published = std::make_shared<const Reading>(std::move(reading));
  return published;
}

Tracker::Changes Tracker::show_settings_as(std::vector<std::pair<size_t, Value>> values, WallTime time) {
  if (std::exchange(shown_as_, std::move(values)) == shown_as_) return {};
  return {nullptr, renew(settings_, time, false), {}};
}

Tracker::Changes Tracker::set_rule_values(std::vector<std::pair<size_t, Value>> values, WallTime time) {
  if (std::exchange(rule_values_, std::move(values)) == rule_values_ || digested_at_ == TimePoint()) return {};
  return {renew(state_, time, false), nullptr, {}};
}

Value Tracker::shown_value(size_t point) const {
  for (const auto& [index, shown] : shown_as_) {
    if (index == point) return shown;
  }
  return value(point);
}

Value Tracker::value(size_t point) const {
  const Point& described = layout_->points[point];
  if (described.role != Role::none) {
    const auto kept = std::ranges::find(rule_values_, point, &std::pair<size_t, Value>::first);
    return kept == rule_values_.end() ? Value() : kept->second;
  }
  if (described.formula || (described.debounce > 0ms && described.enabled)) return signals_->value(point);
  return published(described, scaled_value(point));
}

/// Of a point that is read, before `valid`, `precision` and `debounce_ms`.
Value Tracker::scaled_value(size_t point) const {
  const Point& described = layout_->points[point];
  if (!described.is_number()) return point_value(*layout_, registers_, point);
  return scaled(described, unscaled_number(point));
}

Value Tracker::unscaled_number(size_t point) const {
  const Kind kind = layout_->points[point].kind;
  if (kind == Kind::total) return meters_.unscaled(registers_, point);
  if (kind != Kind::counter) return unscaled_value(*layout_, registers_, point);
  const auto counter = counter_at(point);
  const auto total = counter ? counters_.total(*counter) : std::nullopt;
  if (!total) return {};
  return total->fraction == 0 ? whole_value(total->pulses)
                              : Value(static_cast<double>(total->pulses) + total->fraction);
}

std::vector<std::pair<std::string, Value>> Tracker::unscaled_numbers() const {
  std::vector<std::pair<std::string, Value>> numbers;
  for (size_t i = 0; i < layout_->points.size(); ++i) {
    const Point& point = layout_->points[i];
    if (!point.is_number() || point.formula || point.write_only || !(point.enabled || point.is_source)) continue;
    numbers.emplace_back(point.name, unscaled_number(i));
  }
  return numbers;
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

void Tracker::plan_raw_write(size_t point, std::span<const uint16_t> words) {
  const size_t counter = counter_at(point).value();
  counters_.plan_raw_write(counter, raw_bits(layout_->points[counted_[counter].point], words));
}

void Tracker::note_raw_write(size_t point) {
  if (const auto counter = counter_at(point)) counters_.note_raw_write(*counter);
}

void Tracker::withdraw_raw_write(size_t point) {
  if (const auto counter = counter_at(point)) counters_.withdraw_raw_write(*counter);
}

Tracker::Changes Tracker::set_total(size_t point, Total total, Instant now) {
  if (!layout_->points[point].formula) counters_.set_total(counter_at(point).value(), total);
  if (signals_) signals_->note_total(point, static_cast<double>(total.pulses) + total.fraction);
  std::erase_if(uncertain_, [&](const Event& event) { return event.point == layout_->points[point].name; });
  Changes news;
  update_signals(SignalReadings(*this, Block()), true, now, news);
  news.state = renew(state_, now.wall, true);
  return news;
}

std::vector<std::string> Tracker::warnings(const std::string& totals_lost) const {
  std::vector<std::string_view> refused;
  std::vector<std::string_view> failing;
  std::vector<std::string_view> clearing;
  std::vector<std::string_view> lost;
  std::vector<std::string_view> ruled_out;
  for (size_t i = 0; i < layout_->points.size(); ++i) {
    if (registers_.is_refused(i) && layout_->points[i].enabled) refused.emplace_back(layout_->points[i].name);
    if (registers_.is_failing(i) && layout_->points[i].enabled) failing.emplace_back(layout_->points[i].name);
  }
  for (size_t i = 0; i < counted_.size(); ++i) {
    const Point& point = layout_->points[counted_[i].point];
    if (point.enabled && clears(counted_[i])) clearing.emplace_back(point.name);
    if (point.enabled && counters_.is_lost(i)) lost.emplace_back(point.name);
    if (point.enabled && counted_[i].shows_false) ruled_out.emplace_back(point.name);
  }
  std::vector<std::string> warnings = layout_->warnings;
  const auto warn = [&](const std::vector<std::string_view>& names, std::string_view what) {
    if (!names.empty()) warnings.push_back(fmt::format("{}: {}", fmt::join(names, ", "), what));
  };
  warn(refused, "null, because the device refuses the read; check table and address in the profile");
  warn(failing,
       "null, because the device keeps failing this read while it answers others; check the sensor and the addresses "
       "in the profile, or try \"gap_ms\": 100");
  warn(clearing, "the module clears the counter on each read, so a lost reply loses pulses; switch clear-on-read off");
  warn(lost, fmt::format("the total is unknown ({}); set it to the meter's dial with a command", totals_lost));
  warn(ruled_out, "the total stands still, because the count cannot follow from the last; if it can, raise max_hz");
  for (const Event& event : uncertain_) {
    warnings.push_back(
        fmt::format("{}: the total is uncertain: {} pulses were added at {}, and it may have been {}; set it to the "
                    "meter's dial with a command",
                    event.point, event.pulses.value_or(0), rfc3339(event.time), event.alternative.value_or(0)));
  }
  for (const Point& point : layout_->points) {
    const auto too_slow = pace_warning(point, std::chrono::ceil<Millis>(poll_period_));
    if (too_slow) warnings.push_back(fmt::format("{}: {}", point.name, *too_slow));
  }
  meters_.add_warnings(warnings);
  if (signals_) signals_->add_warnings(warnings, totals_lost);
  return warnings;
}

}  // namespace device
}  // namespace io2mqtt
