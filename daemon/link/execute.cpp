#include "link/execute.hpp"

#include <algorithm>

#include "device/codec.hpp"
#include "device/command_check.hpp"

namespace io2mqtt {
namespace {

bool switches_each_time(const CheckedWrite& action) {
  return action.verb == CheckedWrite::Verb::toggle || action.verb == CheckedWrite::Verb::pulse;
}

/// One command at work.
class Execution {
 public:
  Execution(Unit& unit, Pulses& pulses, Writer& writer) : unit_(unit), pulses_(pulses), writer_(writer) {}

  Written run(const std::vector<CheckedWrite>& actions) {
    for (const CheckedWrite& action : actions) {
      if (auto done = perform(action); !done) {
        // What went before was written all the same, and the result should tell.
        if (done.error().outcome == Outcome::rejected || done.error().outcome == Outcome::expired) writer_.confirm();
        return done;
      }
    }
    return writer_.confirm();
  }

  /// Only the points that were asked for: a pulse writes its relay's setting as well.
  std::vector<std::pair<std::string, Value>> confirmed(const std::vector<CheckedWrite>& actions) const {
    std::vector<std::pair<std::string, Value>> named;
    for (const CheckedWrite& action : actions) {
      const auto& list = action.verb == CheckedWrite::Verb::set_total ? totals_ : writer_.confirmed();
      const auto found =
          std::find_if(list.rbegin(), list.rend(), [&](const auto& one) { return one.first == action.point; });
      if (found != list.rend()) named.emplace_back(point_of(action).name, found->second);
    }
    return named;
  }

  const std::string& warning() const { return warning_; }

 private:
  const Point& point_of(const CheckedWrite& action) const { return unit_.tracker().layout().points[action.point]; }

  bool rests_on_present(const CheckedWrite& action) const {
    return switches_each_time(action) || point_of(action).bit || unit_.tracker().counter_point_at(action.point);
  }

  Written perform(const CheckedWrite& action) {
    if (rests_on_present(action)) {
      // A slow device must have applied the earlier writes before a register that they share is read.
      if (auto read = writer_.confirm().and_then([&] { return writer_.read_first(); }); !read) return read;
      if (const auto held = writer_.current(action.point); !held) return failure(held.error());
    }
    switch (action.verb) {
      case CheckedWrite::Verb::set_bool: return switch_to(action, action.on);
      case CheckedWrite::Verb::toggle: return switch_to(action, unit_.tracker().value(action.point) == Value(false));
      case CheckedWrite::Verb::pulse: return pulses_.start(unit_, writer_, action.point, action.pulse_ms);
      case CheckedWrite::Verb::set_total: return set_total(action);
      default: return set_words(action);
    }
  }

  Written switch_to(const CheckedWrite& action, bool on) {
    return point_of(action).kind == Kind::relay ? Pulses::switch_relay(unit_, writer_, action.point, on)
                                                : writer_.write_bool(action.point, on);
  }

  Written set_words(const CheckedWrite& action) {
    if (unit_.tracker().note_raw_write(action.point, action.words)) unit_.remember(Urgency::now);
    auto written = writer_.write(action.point, action.words);
    if (written || written.error().outcome == Outcome::outcome_unknown) {
      Pulses::note_setting(unit_, action.point, action.words.front());
    }
    return written;
  }

  Written set_total(const CheckedWrite& action) {
    if (!unit_.set_total(action.point, action.total)) {
      warning_ = "the total is in force, but not on disk yet, so a restart would lose it; see problems in gateway/info";
    }
    totals_.emplace_back(action.point, unit_.tracker().value(action.point));
    return {};
  }

  Unit& unit_;
  Pulses& pulses_;
  Writer& writer_;
  std::vector<std::pair<size_t, Value>> totals_;
  std::string warning_;
};

}  // namespace

std::optional<Result> execute(const Job& job, Unit& unit, Pulses& pulses, Wire& wire) {
  Writer writer(unit, wire, job.deadline);
  Written done = unit.is_trusted(Clock::now()) ? Written() : writer.read_first();
  Result result;
  if (done) {
    const auto actions = check_writes(job.writes, unit.tracker().layout());
    if (!actions) return actions.error();
    if (job.write_receipt && std::ranges::any_of(*actions, switches_each_time)) job.write_receipt();
    Execution execution(unit, pulses, writer);
    done = execution.run(*actions);
    result.confirmed = execution.confirmed(*actions);
    result.warning = execution.warning();
  }
  if (done) return result;
  if (!wire.is_open() && !writer.sent_any() && result.confirmed.empty()) return std::nullopt;
  result.outcome = done.error().outcome;
  result.message = std::move(done.error().message);
  return result;
}

}  // namespace io2mqtt
