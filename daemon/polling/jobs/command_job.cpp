#include "polling/command_run.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "device/commands/command_check.hpp"
#include "device/values/codec.hpp"
#include "polling/identify.hpp"
#include "polling/interlock.hpp"
#include "polling/relay_timers.hpp"

namespace io2mqtt::polling {
namespace {

using Verb = CheckedWrite::Verb;

/// One checked command at work.
class CommandRun {
 public:
  CommandRun(ModulePoller& poller, const QueuedCommand& command, std::vector<CheckedWrite> writes)
      : poller_(poller),
        writer_(poller, {command.deadline, command.still_wanted ? &command.still_wanted : nullptr}),
        writes_(std::move(writes)),
        done_(writes_.size()) {}

  bool acts_each_time() const {
    return std::ranges::any_of(writes_, [&](const CheckedWrite& write) {
      return write.verb == Verb::toggle || write.verb == Verb::pulse || point_of(write).kind == Kind::action;
    });
  }

  bool has_done_anything() const { return writer_.sent_any() || !totals_.empty(); }

  Result run() {
    Written written = try_connection().and_then([this] { return plan_interlocks(poller_, writer_, writes_); });
    for (size_t index = 0; written && index < writes_.size(); ++index) {
      if (!done_[index]) written = perform(index);
    }
    // What went before a failure was written all the same, and the result must tell.
    const Written confirmed = writer_.confirm();
    if (!confirmed) {
      if (written) {
        written = confirmed;
      } else {
        written.error().outcome = std::max(written.error().outcome, confirmed.error().outcome);
        written.error().message += "; before that, " + confirmed.error().message;
      }
    }
    return result_of(written);
  }

 private:
  const Point& point_of(const CheckedWrite& write) const { return writer_.point_at(write.point); }

  /// A step that begins with a read needs no other.
  Written try_connection() {
    const CheckedWrite& first = writes_.front();
    const Point& point = point_of(first);
    if (poller_.is_trusted() || first.verb == Verb::toggle || first.verb == Verb::set_total || shares_register(point)) {
      return {};
    }
    const Registers& registers = poller_.tracker().registers();
    const bool readable = registers.is_read(first.point) && !registers.is_failing(first.point);
    const auto read = readable ? poller_.read_point(first.point) : poller_.read_all();
    if (read) return {};
    // The module's own exception shows as well as a value that the connection works.
    const auto& cause = read.error().cause;
    if (cause && reply_from(*cause) != Registers::Reply::failed && poller_.is_online()) return {};
    return failure(WriteFailure{Outcome::offline, "the module could not be read first: " + read.error().text});
  }

  Written perform(size_t index) {
    const CheckedWrite& write = writes_[index];
    const bool interlocked = needs_interlock(writer_.layout(), write);
    if (interlocked) {
      if (auto clear = await_interlock(poller_, writer_, write); !clear) return clear;
    }
    if (write.verb == Verb::pulse) return start_pulse(poller_, writer_, write.point, Millis(write.pulse_ms));
    if (write.verb == Verb::set_total) return set_total(write);

    std::vector<PointWriter::Change> changes;
    const std::string& group = point_of(write).write_group;
    for (size_t other = index; other < (group.empty() ? index + 1 : writes_.size()); ++other) {
      if (point_of(writes_[other]).write_group != group || writes_[other].verb == Verb::pulse) continue;
      // An interlocked ON waits for the OFFs to be read back.
      if (other != index && needs_interlock(writer_.layout(), writes_[other])) continue;
      auto words = words_for(writes_[other]);
      if (!words) return failure(std::move(words.error()));
      changes.push_back({writes_[other].point, std::move(*words)});
      done_[other] = true;
    }
    return write_points(poller_, writer_, std::move(changes));
  }

  Expected<std::vector<uint16_t>, WriteFailure> words_for(const CheckedWrite& write) {
    const Point& point = point_of(write);
    if (write.verb == Verb::toggle) {
      const auto held = writer_.read(write.point);
      if (!held) return failure(held.error());
      const Value value = decode(point, *held);
      if (!is_null(value)) return std::vector<uint16_t>{encode_bool(point, value == Value(false), 0)};
      return failure(WriteFailure{Outcome::rejected,
                                  fmt::format("{} reads as neither on nor off, so it cannot be toggled", point.name)});
    }
    if (auto counted = count_before_writing(write); !counted) return failure(std::move(counted.error()));
    return write.verb == Verb::set_bool ? std::vector<uint16_t>{encode_bool(point, write.on, 0)} : write.words;
  }

  /// Pulses up to now are counted by the rule that holds now, before a write moves a counter or changes that rule.
  Written count_before_writing(const CheckedWrite& write) {
    if (!writer_.is_same_module()) return failure(WriteFailure{Outcome::offline, kModuleReplaced});
    const Registers& registers = poller_.tracker().registers();
    if (!registers.is_read(write.point) || registers.block_for(write.point)) return {};
    if (const auto held = writer_.read(write.point); !held) return failure(held.error());
    if (write.verb == Verb::set_words && poller_.tracker().note_raw_write(write.point, write.words)) {
      poller_.remember_before_writing();
    }
    return {};
  }

  Written set_total(const CheckedWrite& write) {
    if (const auto held = writer_.read(write.point); !held) return failure(held.error());
    if (!poller_.set_total(write.point, write.total)) {
      warning_ = "the total is in force, but not on disk yet, so a restart would lose it; see problems in gateway/info";
    }
    totals_.emplace_back(write.point, poller_.tracker().value(write.point));
    return {};
  }

  /// Only the points that were asked for, since a pulse writes its relay's setting as well.
  Result result_of(const Written& written) const {
    Result result{.warning = warning_};
    std::vector<std::string_view> names;
    for (const CheckedWrite& write : writes_) {
      const auto add = [&](const PointWriter::Values& values, auto& list) {
        const auto last =
            std::find_if(values.rbegin(), values.rend(), [&](const auto& one) { return one.first == write.point; });
        if (last == values.rend() || writer_.may_have_written(write.point)) return;
        list.emplace_back(point_of(write).name, last->second);
        names.emplace_back(point_of(write).name);
      };
      add(write.verb == Verb::set_total ? totals_ : writer_.confirmed(), result.confirmed);
      add(writer_.sent(), result.sent);
    }
    if (written) return result;
    for (const size_t point : writer_.unconfirmed()) result.unconfirmed.push_back(writer_.point_at(point).name);
    result.outcome = written.error().outcome;
    result.message = written.error().message;
    if (!names.empty()) result.message += fmt::format("; done all the same: {}", fmt::join(names, ", "));
    return result;
  }

  ModulePoller& poller_;
  PointWriter writer_;
  std::vector<CheckedWrite> writes_;
  std::vector<bool> done_;  ///< A write of a group is done with the group's first.
  PointWriter::Values totals_;
  std::string warning_;
};

}  // namespace

std::optional<Result> run_command(const QueuedCommand& command, ModulePoller& poller) {
  const auto call_ended = [&link = poller.link()] {
    return link.reconnector.kind() == LinkKind::dial_in && !link.client.transport().is_open();
  };
  if (const auto ready = poller.prepare_for_command(); !ready) {
    if (call_ended()) return std::nullopt;
    return Result{Outcome::offline, "the module could not be read first: " + ready.error().text};
  }
  auto writes = check_writes(command.writes, *poller.layout());
  if (!writes) return std::move(writes.error());
  CommandRun run(poller, command, std::move(*writes));
  if (command.write_receipt && run.acts_each_time()) {
    command.write_receipt();
    poller.remember_before_writing();
  }
  Result result = run.run();
  if (result.outcome == Outcome::offline && !run.has_done_anything() && call_ended()) return std::nullopt;
  return result;
}

}  // namespace io2mqtt::polling
