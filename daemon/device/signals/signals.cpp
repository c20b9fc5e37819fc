#include "device/signals/signals.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <span>
#include <utility>

#include "device/stored/places.hpp"
#include "device/values/codec.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

/// Rates and hours change all the time, and would otherwise cost a message for each poll.
constexpr Duration kChangeEvery = 1s;
constexpr int kRateDigits = 4;
constexpr int kHoursDecimals = 6;
/// What lies below these digits of a sum's largest term is rounding.
constexpr int kSumDigits = 14;

bool has_filter(const Point& point) {
  return point.is_source || (point.enabled && (point.valid || point.debounce > 0ms || point.gestures));
}

/// For a point whose edges nobody counts.
void add_edge(Sample& sample, std::optional<double> before) {
  if (before && sample.value && sample.value != before) (*sample.value != 0 ? sample.rises : sample.falls) = 1;
}

/// What a total has risen by.
std::optional<double> rise(std::optional<double> before, std::optional<double> now) {
  return before && now >= before ? std::optional(*now - *before) : std::nullopt;
}

/// The number with as many decimals as `magnitude` has with that many digits.
double with_digits(double number, int digits, double magnitude) {
  if (magnitude == 0) return 0;
  return with_decimals(number, std::max(digits - 1 - static_cast<int>(std::floor(std::log10(magnitude))), 0));
}

template <class Row>
const Row* row_named(const std::map<std::string, Row>& rows, const std::string& name) {
  const auto found = rows.find(name);
  return found == rows.end() ? nullptr : &found->second;
}

}  // namespace

std::unique_ptr<Signals> Signals::make(const Layout& layout, const ModuleMemory& memory, Duration poll) {
  if (std::ranges::none_of(layout.points, has_filter)) return nullptr;
  return std::make_unique<Signals>(layout, memory, poll);
}

Signals::Signals(const Layout& layout, const ModuleMemory& memory, Duration poll)
    : layout_(layout), channel_of_(layout.points.size()) {
  for (size_t index = 0; index < layout.points.size(); ++index) {
    const Point& point = layout.points[index];
    if (point.formula || !has_filter(point)) continue;
    channel_of_[index] = static_cast<uint16_t>(sources_.size());
    sources_.push_back(
        {.point = static_cast<uint32_t>(index), .kind = point.kind, .late_after = kLateAfter + pace_of(point, poll)});
  }
  channels_.resize(sources_.size());
  for (const Source& source : sources_) {
    const Point& point = layout.points[source.point];
    const uint16_t& last = channel_of_[source.point];
    if (point.valid) add_stage(RangeCheck(*point.valid), source.point, last);
    if (point.debounce > 0ms) add_stage(Debounce(point.debounce), source.point, last);
    if (point.gestures && point.enabled) stages_.push_back({Button(*point.gestures), source.point, last});
  }
  for (size_t index = 0; index < layout.points.size(); ++index) {
    if (layout.points[index].formula) add_derived(index, memory, poll);
  }
  sources_.shrink_to_fit();
  channels_.shrink_to_fit();
  stages_.shrink_to_fit();
}

Duration Signals::pace_of(const Point& point, Duration poll) const {
  const Point* read = &point;
  while (read->formula) read = layout_.find(read->formula->sources.front().point);
  return read->poll.value_or(std::chrono::ceil<Millis>(poll));
}

void Signals::add_stage(decltype(Stage::filter) filter, size_t point, uint32_t in) {
  const auto out = static_cast<uint16_t>(channels_.size());
  channels_.emplace_back();
  const Point& described = layout_.points[point];
  const double factor = described.formula ? described.scale * to_seconds(described.formula->per) : 1;
  stages_.push_back({std::move(filter), static_cast<uint32_t>(point), in, out, factor});
  channel_of_[point] = out;
}

void Signals::add_derived(size_t index, const ModuleMemory& memory, Duration poll) {
  const Point& point = layout_.points[index];
  const Formula& formula = *point.formula;
  Sum sum;
  for (const Formula::Source& source : formula.sources) {
    sum.terms.emplace_back(channel_of_[layout_.index_of(source.point).value()], source.is_subtracted ? -1 : 1);
  }
  const uint32_t in = sum.terms.front().first;
  const AlarmMemory* alarm = row_named(memory.alarms, point.name);
  switch (formula.type) {
    case Formula::Type::rate: return add_stage(Rate(pace_of(point, poll), formula.zero_after), index, in);
    case Formula::Type::threshold: return add_stage(Alarm(formula.limit, formula.delay, alarm), index, in);
    case Formula::Type::missing: return add_stage(Alarm(std::nullopt, formula.delay, alarm), index, in);
    case Formula::Type::hours:
    case Formula::Type::starts:
      return add_stage(Tally(formula.type, row_named(memory.counters, point.name), !memory.totals_lost.empty()), index,
                       in);
    case Formula::Type::sum: return add_stage(std::move(sum), index, in);
  }
}

void Signals::note_edges(size_t point, Edges edges) {
  if (const auto source = std::ranges::find(sources_, point, &Source::point); source != sources_.end()) {
    source->edges = edges;
  }
}

void Signals::note_outage() {
  for (Source& source : sources_) source.read_at.reset();
}

void Signals::note_total(size_t point, double total) {
  for (Source& source : sources_) source.was_set = source.was_set || source.point == point;
  for (Stage& stage : stages_) {
    auto* const tally = std::get_if<Tally>(&stage.filter);
    if (tally == nullptr || stage.point != point) continue;
    tally->set_total(total);
    // The new total shows at once, and the step to it is not counted as a rise.
    next_change_at_ = TimePoint::min();
    channels_[stage.out].sample.value.reset();
  }
}

Signals::News Signals::update(const Readings& readings, bool has_changed, Instant now, std::vector<Event>& events) {
  for (size_t index = 0; index < sources_.size(); ++index) {
    read(sources_[index], channels_[index], readings, has_changed, now.steady);
  }
  for (Channel& channel : std::span(channels_).subspan(sources_.size())) channel.is_fresh = false;
  Pass pass{now, events, now.steady >= next_change_at_};
  for (Stage& stage : stages_) {
    const Channel& in = channels_[stage.in];
    std::visit([&](auto& filter) { run(filter, stage, in.is_fresh ? &in.sample : nullptr, pass); }, stage.filter);
  }
  return pass.news;
}

void Signals::read(Source& source, Channel& channel, const Readings& readings, bool has_changed, TimePoint now) {
  const std::optional<double> before = channel.sample.value;
  const bool is_total = source.kind == Kind::counter || source.kind == Kind::total;
  const bool is_as_before = !has_changed && (!is_total || source.was_steady);
  Sample sample{is_as_before ? before : readings.number(source.point)};
  // An older reading must not go into a sum with fresh ones.
  sample.is_pending = is_total && !is_as_before && readings.is_held_back(source.point);
  if (sample.is_pending) sample.value.reset();
  const bool was_set = std::exchange(source.was_set, false);
  // A point that is refused or keeps failing is null without having been read.
  channel.is_fresh = readings.is_fresh(source.point) || !sample.value || sample.value != before;
  if (!channel.is_fresh) return;

  if (const auto read_at = std::exchange(source.read_at, now)) {
    // On a full bus every gap is longer than the module's pace.
    const Duration gap = now - *read_at;
    const Duration longest = std::max(source.late_after, 4 * source.last_gap);
    source.last_gap = std::min(gap, longest);
    if (gap <= longest) sample.gap = gap;
  }
  if (source.kind == Kind::input) {
    const Edges edges = std::exchange(source.edges, {});
    sample.rises = edges.rises;
    sample.falls = edges.falls;
    sample.are_edges_late = edges.late;
  } else if (is_total) {
    const bool is_steady = is_as_before || readings.counts_steadily(source.point);
    if (std::exchange(source.was_steady, is_steady) && is_steady) {
      sample.counted = was_set ? 0 : rise(before, sample.value);
    }
  } else {
    add_edge(sample, before);
  }
  channel.sample = sample;
}

void Signals::give(const Stage& stage, const Sample& sample, Pass& pass) {
  Channel& out = channels_[stage.out];
  pass.news.values = pass.news.values || out.sample.value != sample.value;
  out = {sample, true};
}

/// A value that becomes null does so at once.
void Signals::give_once_a_second(const Stage& stage, std::optional<double> value, Pass& pass) {
  const Channel& in = channels_[stage.in];
  const std::optional<double> before = channels_[stage.out].sample.value;
  if (value) value = pass.is_change_due ? *value * stage.to_published : before;
  if (value && value != before) next_change_at_ = pass.now.steady + kChangeEvery;
  if (!in.is_fresh && value == before) return;
  Sample out{value, in.is_fresh ? in.sample.gap : 0s, rise(before, value)};
  out.is_pending = !value && (in.sample.value || in.sample.is_pending);
  give(stage, out, pass);
}

void Signals::add_edge_event(const Stage& stage, bool late, const Pass& pass) const {
  const Point& point = layout_.points[stage.point];
  if (!point.enabled || !point.events) return;
  const bool is_on = channels_[stage.out].sample.level() == true;
  pass.events.push_back({pass.now.wall, Event::Type::input, point.name, is_on, is_on ? 1U : 0U, is_on ? 0U : 1U, late});
}

void Signals::run(RangeCheck& check, const Stage& stage, const Sample* in, Pass& pass) {
  if (in == nullptr) return;
  const auto bad_reading = check.bad_reading();
  give(stage, check.take(*in), pass);
  pass.news.warnings = pass.news.warnings || check.bad_reading() != bad_reading;
}

void Signals::run(Debounce& debounce, const Stage& stage, const Sample* in, Pass& pass) {
  if (in == nullptr) return;
  const Sample out = debounce.take(*in);
  give(stage, out, pass);
  if (out.rises + out.falls > 0) add_edge_event(stage, out.are_edges_late, pass);
}

void Signals::run(Button& button, const Stage& stage, const Sample* in, const Pass& pass) const {
  if (in == nullptr) return;
  for (const Gesture gesture : button.take(*in)) {
    pass.events.push_back({.time = pass.now.wall,
                           .type = Event::Type::button,
                           .point = layout_.points[stage.point].name,
                           .gesture = gesture});
  }
}

void Signals::run(Rate& rate, const Stage& stage, const Sample* in, Pass& pass) {
  if (in != nullptr) rate.take(*in);
  give_once_a_second(stage, rate.per_second(), pass);
}

void Signals::run(Alarm& alarm, const Stage& stage, const Sample* in, Pass& pass) {
  if (in == nullptr) return;
  const Alarm::Change change = alarm.take(*in);
  Sample out{.gap = in->gap, .is_pending = in->is_pending && !alarm.level().has_value()};
  if (const auto level = alarm.level()) out.value = *level ? 1 : 0;
  if (change != Alarm::Change::none) (out.level() == true ? out.rises : out.falls) = 1;
  give(stage, out, pass);
  if (change != Alarm::Change::none) add_edge_event(stage, change == Alarm::Change::late, pass);
  unsaved_ = std::max(unsaved_, alarm.unsaved());
}

void Signals::run(Tally& tally, const Stage& stage, const Sample* in, Pass& pass) {
  if (in != nullptr) tally.take(*in);
  unsaved_ = std::max(unsaved_, tally.unsaved());
  const auto total = tally.total();
  if (tally.counts_time()) return give_once_a_second(stage, total, pass);
  const auto before = channels_[stage.out].sample.value;
  const auto value = total ? std::optional(*total * stage.to_published) : std::nullopt;
  if (in != nullptr || value != before) give(stage, {value, in != nullptr ? in->gap : 0s, rise(before, value)}, pass);
}

void Signals::run(const Sum& sum, const Stage& stage, const Sample* in, Pass& pass) {
  double total = 0;
  double largest = 0;
  bool is_whole = true;
  bool has_null = false;
  for (const auto& [channel, sign] : sum.terms) {
    const auto term = channels_[channel].sample.value;
    has_null = has_null || (!term && !channels_[channel].sample.is_pending);
    is_whole = is_whole && term;
    total += sign * term.value_or(0);
    largest = std::max(largest, std::abs(term.value_or(0)));
  }
  Sample out{.gap = in != nullptr ? in->gap : 0s, .is_pending = !is_whole && !has_null};
  if (is_whole && std::isfinite(total * stage.to_published)) {
    out.value = with_digits(total * stage.to_published, kSumDigits, largest * std::abs(stage.to_published));
  }
  if (in != nullptr || out.value != channels_[stage.out].sample.value) give(stage, out, pass);
}

Value Signals::value(size_t point) const {
  const Point& described = layout_.points[point];
  const Sample& sample = channels_[channel_of_[point]].sample;
  if (!sample.value) return {};
  if (described.type == Type::boolean) return sample.level() == true;
  const double number = *sample.value;
  if (described.precision) return rounded(described, number);
  switch (described.formula.value().type) {
    case Formula::Type::rate: return with_digits(number, kRateDigits, std::abs(number));
    case Formula::Type::hours: return with_decimals(number, kHoursDecimals);
    default: return with_digits(number, kSumDigits, std::abs(number));
  }
}

void Signals::add_warnings(std::vector<std::string>& warnings, const std::string& totals_lost) const {
  for (const Stage& stage : stages_) {
    const Point& point = layout_.points[stage.point];
    if (const auto* check = std::get_if<RangeCheck>(&stage.filter); check != nullptr && check->bad_reading()) {
      warnings.push_back(fmt::format(
          R"({}: null, because it read {}{}{}, and is "valid" from {} to {}; check the sensor and its wiring)",
          point.name, value_json(rounded(point, *check->bad_reading())), point.unit.empty() ? "" : " ", point.unit,
          point.valid->least, point.valid->most));
    }
    if (const auto* tally = std::get_if<Tally>(&stage.filter); tally != nullptr && !tally->total()) {
      warnings.push_back(fmt::format("{}: the total is unknown ({}); set it with a command", point.name, totals_lost));
    }
  }
}

void Signals::save(ModuleMemory& memory) {
  for (Stage& stage : stages_) {
    const Point& point = layout_.points[stage.point];
    if (auto* const alarm = std::get_if<Alarm>(&stage.filter)) {
      if (auto row = alarm->save()) (memory.alarms[point.name] = *row).formula = formula_hash(*point.formula);
    } else if (auto* const tally = std::get_if<Tally>(&stage.filter)) {
      if (auto row = tally->save()) (memory.counters[point.name] = *row).place = counter_place(point);
    }
  }
  unsaved_.reset();
}

}  // namespace device
}  // namespace io2mqtt
