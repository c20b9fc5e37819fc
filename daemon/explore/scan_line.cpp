#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <deque>
#include <numeric>

#include "explore/scan.hpp"
#include "serial/line.hpp"

namespace io2mqtt::explore {
namespace {

using modbus::Error;

constexpr std::array<uint32_t, 8> kUsualBauds{9600, 19200, 115200, 38400, 4800, 2400, 57600, 1200};
constexpr std::array kUsualParities{Parity::none, Parity::even, Parity::odd};
constexpr uint8_t kLastUsualUnit = 247;
/// Nearly every device begins its reply sooner. One that is late spoils the next request, and is then asked again.
constexpr Millis kScanTimeout = 150ms;
constexpr Millis kPatientTimeout = 1s;
/// A device that lacks the register answers with an exception, which shows as well that it is there.
constexpr Block kFirstRegister{Table::holding, 0, 1};
/// With more, the line or the adapter is at fault, and no unit.
constexpr size_t kMostGarbledInARow = 8;

/// Ranks multiply, so that a rare value in one respect is tried before middling values in two.
template <class T>
std::vector<T> by_rank(std::vector<std::pair<size_t, T>> ranked) {
  std::stable_sort(ranked.begin(), ranked.end(), [](const auto& a, const auto& b) { return a.first < b.first; });
  std::vector<T> sorted;
  sorted.reserve(ranked.size());
  for (const auto& entry : ranked) sorted.push_back(entry.second);
  return sorted;
}

std::vector<LineSettings> settings_to_try(const Query& query, const LineSettings& first) {
  std::vector bauds = query.bauds;
  if (bauds.empty() && query.unit.baud) bauds = {*query.unit.baud};
  if (bauds.empty()) {
    bauds.assign(kUsualBauds.begin(), kUsualBauds.end());
    bauds.push_back(first.baud);
  }
  std::vector parities = query.parities;
  if (parities.empty() && query.unit.parity) parities = {*query.unit.parity};
  if (parities.empty()) parities.assign(kUsualParities.begin(), kUsualParities.end());

  std::vector<std::pair<size_t, LineSettings>> ranked;
  for (size_t baud = 0; baud < bauds.size(); ++baud) {
    for (size_t parity = 0; parity < parities.size(); ++parity) {
      const LineSettings line{bauds[baud], first.data_bits, parities[parity],
                              query.unit.stop_bits.value_or(first.stop_bits)};
      if (std::ranges::any_of(ranked, [&](const auto& other) { return other.second == line; })) continue;
      ranked.emplace_back(line == first ? 0 : (baud + 1) * (parity * parity + 1), line);
    }
  }
  return by_rank(std::move(ranked));
}

struct Step {
  LineSettings line;
  uint8_t unit = 1;
  bool is_repeat = false;
};

std::vector<Step> plan_steps(const Query& query, const LineSettings& first) {
  std::vector<uint8_t> units = query.units;
  if (units.empty()) {
    units.resize(kLastUsualUnit);
    std::iota(units.begin(), units.end(), 1);
  }
  const std::vector<LineSettings> lines = settings_to_try(query, first);
  std::vector<std::pair<size_t, Step>> ranked;
  for (size_t line = 0; line < lines.size(); ++line) {
    for (const uint8_t unit : units) {
      // Some devices leave the factory with the highest id.
      const size_t rank = unit == kLastUsualUnit || unit == 255 ? 5 : unit;
      ranked.emplace_back((line + 1) * rank, Step{lines[line], unit});
    }
  }
  return by_rank(std::move(ranked));
}

class LineScan {
 public:
  LineScan(const Query& query, const Read& read, const Holding& line, const Catalog& catalog,
           const ScanHandlers& handlers)
      : read_(read),
        catalog_(catalog),
        handlers_(handlers),
        framing_(query.unit.framing.value_or(line.framing)),
        timeout_(query.unit.timeout.value_or(kScanTimeout)) {
    const std::vector<Step> planned = plan_steps(query, line.line);
    steps_.assign(planned.begin(), planned.end());
    for (const Finding& finding : line.online) {
      if (std::erase_if(steps_, [&](const Step& step) { return step.unit == finding.unit_id; }) > 0) {
        handlers_.found(finding);
      }
    }
    total_ = steps_.size();
  }

  Expected<void> run() {
    while (!steps_.empty() && report()) {
      const Step step = steps_.front();
      steps_.pop_front();
      if (auto asked = ask(step); !asked) return asked;
    }
    if (steps_.empty()) report();
    return {};
  }

 private:
  Unit unit_for(const Step& step, bool patient) const {
    return {step.unit,      framing_,         patient ? std::max(timeout_, kPatientTimeout) : timeout_,
            step.line.baud, step.line.parity, step.line.stop_bits};
  }

  /// How long a step takes when nothing answers, if the line is ours alone.
  Duration expected_time(const Step& step) const {
    const serial::LineTimes times(step.line);
    return timeout_ + times.pause + times.of(framing_ == Framing::ascii ? 18 : 9);
  }

  bool report() const {
    Duration left{};
    for (const Step& step : steps_) left += expected_time(step);
    // The first second only begins to show how much the line's other users slow the scan down.
    const double slowed = std::chrono::duration<double>(taken_ + 1s) / (expected_ + 1s);
    return handlers_.progress({total_ - std::min(total_, steps_.size()), total_,
                               std::chrono::ceil<Seconds>(left * slowed),
                               steps_.empty() ? "" : serial::line_text(steps_.front().line)});
  }

  Expected<void> ask(const Step& step) {
    const TimePoint start = Clock::now();
    const auto words = read_(unit_for(step, step.is_repeat), kFirstRegister);
    const std::optional<Step> before = std::exchange(last_silent_, std::nullopt);
    const size_t garbled = std::exchange(garbled_in_a_row_, 0);
    if (words || is_answer(words.error())) {
      note_found(step);
      return {};
    }
    const Trouble& trouble = words.error();
    if (!trouble.cause) {
      handlers_.note(fmt::format("{} is left out: {}", serial::line_text(step.line), trouble.text));
      std::erase_if(steps_, [&](const Step& other) { return other.line == step.line; });
    } else if (trouble.cause->lost_connection() || trouble.cause->kind == Error::Kind::line_busy) {
      return failure(trouble.text);
    } else if (trouble.cause->kind != Error::Kind::timeout && trouble.cause->kind != Error::Kind::exception) {
      garbled_in_a_row_ = garbled + 1;
      return note_garbled(step, before);
    } else if (!step.is_repeat) {
      last_silent_ = step;
      taken_ += Clock::now() - start;
      expected_ += expected_time(step);
    }
    return {};
  }

  /// The bytes may have been the late reply of the unit that was asked before.
  Expected<void> note_garbled(const Step& step, const std::optional<Step>& before) {
    if (garbled_in_a_row_ >= kMostGarbledInARow) {
      return failure(
          "whichever unit is asked, bytes come that are no reply; if the adapter hears its own requests, turn echo "
          "on, and otherwise check the wiring and look for a second master");
    }
    if (step.is_repeat) {
      handlers_.note(
          fmt::format("unit {} at {}: bytes come, but no sound reply; two devices may have this unit id, "
                      "or the settings are nearly right",
                      step.unit, serial::line_text(step.line)));
      return {};
    }
    steps_.push_front({step.line, step.unit, true});
    if (before) steps_.push_front({before->line, before->unit, true});
    return {};
  }

  void note_found(const Step& step) {
    Finding finding{.line = step.line, .unit_id = step.unit, .framing = framing_};
    if (const auto words = read_(unit_for(step, true), kIdentityBlock)) {
      finding.describe(parse_identity(*words, catalog_), catalog_);
    }
    handlers_.found(finding);
    std::erase_if(steps_, [&](const Step& other) { return other.unit == step.unit; });
    // The devices on a line mostly have the same settings.
    std::stable_partition(steps_.begin(), steps_.end(),
                          [&](const Step& other) { return other.is_repeat || other.line == step.line; });
  }

  const Read& read_;
  const Catalog& catalog_;
  const ScanHandlers& handlers_;
  const Framing framing_;
  const Millis timeout_;
  std::deque<Step> steps_;
  size_t total_ = 0;
  std::optional<Step> last_silent_;
  size_t garbled_in_a_row_ = 0;
  // Of the steps that nothing answered.
  Duration taken_{};
  Duration expected_{};
};

}  // namespace

Expected<void> scan_line(const Query& query, const Read& read, const Holding& line, const Catalog& catalog,
                         const ScanHandlers& handlers) {
  return LineScan(query, read, line, catalog, handlers).run();
}

}  // namespace io2mqtt::explore
