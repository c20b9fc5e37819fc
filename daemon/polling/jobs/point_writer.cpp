#include "polling/jobs/point_writer.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "device/values/codec.hpp"

namespace io2mqtt::polling {
namespace {

using modbus::Error;

/// How long a write is given to show, where it is unlikely to any more: after a fault, or after the end of a pulse.
constexpr Millis kShortPatience = 500ms;
/// A failure may come at once, and other jobs should get their turns.
constexpr Millis kBeforeAskingAgain = 10ms;

/// The device may have acted before it failed.
bool is_fault(const Error& error) {
  return error.is_exception(modbus::kDeviceFailure) || error.is_exception(modbus::kMemoryParity);
}

Setback failure_of_write(const std::string& point, const Error& error) {
  // A gateway in between that heard no reply cannot know either.
  if (error.kind == Error::Kind::exception && !error.is_exception(modbus::kTargetSilent) && !is_fault(error)) {
    return {Outcome::rejected, fmt::format("the module refused {}: {}", point, error.text())};
  }
  return {Outcome::outcome_unknown, fmt::format("the write of {} was sent, and then: {}", point, error.text())};
}

}  // namespace

// Three failures in a row take a module offline, so a read is not asked for ever.
Setback after_failed_read(const LinkedModule& module, std::string_view what, const Trouble& trouble) {
  Setback setback{Outcome::offline, fmt::format("{} could not be read first: {}", what, trouble.text)};
  if (trouble.cause && reply_from(*trouble.cause) != Registers::Reply::failed) {
    setback.outcome = Outcome::rejected;
  } else if (trouble.cause && module.is_online()) {
    setback.wait = Wait{module.link.now() + kBeforeAskingAgain};
  }
  return setback;
}

PointWriter::PointWriter(LinkedModule& module, TimePoint deadline, std::function<bool()> still_wanted)
    : module_(module),
      layout_(module.session.layout()),
      generation_(module.session.generation()),
      deadline_(deadline),
      still_wanted_(std::move(still_wanted)) {}

Expected<void, Trouble> PointWriter::read_unless_fresh(size_t point) {
  if (!is_same_module()) return failure(Trouble{kModuleReplaced, {}});
  const auto block = module_.session.tracker().registers().block_for(point);
  if (std::ranges::count(fresh_, block) > 0) return {};
  return module_.poller.read_point(point).map([&] { fresh_.push_back(block); });
}

Expected<std::span<const uint16_t>, Setback> PointWriter::read(size_t point) {
  if (auto confirmed = confirm(); !confirmed) return failure(std::move(confirmed.error()));
  const std::string& name = point_at(point).name;
  if (const auto done = read_unless_fresh(point); !done) {
    Setback setback = after_failed_read(module_, name, done.error());
    if (is_same_module() && module_.session.tracker().registers().is_failing(point)) setback.wait.reset();
    return failure(std::move(setback));
  }
  const auto words = module_.session.tracker().registers().words(point);
  if (!words.empty()) return words;
  return fail_as(Outcome::rejected, fmt::format("the module refuses to read {}", name));
}

Progress PointWriter::send(Write write) {
  if (!is_same_module()) return fail_as(Outcome::offline, kModuleReplaced);
  fresh_.clear();
  const auto reply = module_.poller.write(write.request, {.deadline = std::min(deadline_, write.holds_until),
                                                          .still_wanted = still_wanted_ ? &still_wanted_ : nullptr});
  const std::optional<Error> error = reply ? std::nullopt : reply.error().cause;
  if (error && !error->may_have_left()) return fail_unsent(write, reply.error());

  const std::string& name = point_at(write.changes.front().point).name;
  // With the exception "acknowledge" a module says that it has accepted the write, and needs time for it.
  const bool accepted = reply || error->is_exception(modbus::kAcknowledge);
  std::optional<Setback> failed;
  if (!accepted && (!is_fault(*error) || !write.reads_back)) {
    failed = failure_of_write(name, *error);
  } else if (!write.reads_back && reply && !module_.link.client.is_echo(write.request, *reply)) {
    failed = {Outcome::not_confirmed, fmt::format("the module acknowledged another value for {}", name)};
  }
  if (failed && failed->may_be_written()) {
    for (const Change& change : write.changes) {
      unconfirmed_.push_back(change.point);
      tell(change, WriteState::unanswered);
    }
    for (const size_t relay : write.kept_on) {
      module_.relays.tell(point_at(relay).name, [&](Relay& kept) { kept.note_doubt(module_.link.now()); });
    }
  }
  if (failed) return failure(std::move(*failed));

  const size_t earlier = expected_.size();
  for (Change& change : write.changes) expect(std::move(change), write.reads_back, accepted ? std::nullopt : error);
  read_back_pause_ = 0ms;
  read_back(earlier);
  return {};
}

Progress PointWriter::fail_unsent(const Write& write, const Trouble& trouble) const {
  const std::string& name = point_at(write.changes.front().point).name;
  const TimePoint now = module_.link.now();
  if (trouble.cause->kind == Error::Kind::expired) {
    if (write.holds_until < deadline_ && now < deadline_) return wait_for({now + kBeforeAskingAgain});
    return fail_as(Outcome::expired, fmt::format("the command waited too long; {} was not written", name));
  }
  // The module may take it on its next connection, also if the read that was to identify it on this one is lost.
  if (module_.link.reconnector.kind() != LinkKind::serial && module_.is_online() && is_same_module()) {
    return wait_for({now + kBeforeAskingAgain});
  }
  return fail_as(Outcome::offline, fmt::format("{}; {} was not written", trouble.text, name));
}

void PointWriter::expect(Change change, bool reads_back, std::optional<Error> fault) {
  tell(change, WriteState::acknowledged);
  Value value = written_value(point_at(change.point), change.words);
  if (!reads_back) {
    sent_.emplace_back(change.point, std::move(value));
    return tell(change, WriteState::confirmed);
  }
  const Millis timeout = module_.session.target().timeout;
  const Millis patience = fault || change.lasts > 0ms ? std::min(timeout, change.lasts + kShortPatience) : timeout;
  expected_.push_back({std::move(change), std::move(value), module_.link.client.exchanger().sent_at(),
                       module_.link.now() + patience, fault});
}

void PointWriter::tell(const Change& change, WriteState state) const {
  if (change.told && is_same_module()) change.told(state);
}

// An echo proves nothing: some devices acknowledge before they act, and some acknowledge and never do.
void PointWriter::read_back(size_t first) {
  fresh_.clear();
  for (size_t index = first; index < expected_.size();) {
    Expectation& expected = expected_[index];
    const size_t point = expected.change.point;
    const auto read = read_unless_fresh(point);
    expected.read_error = read ? "" : read.error().text;
    if (!read) ++expected.failed_reads;
    if (read && is_met(expected, module_.link.now())) {
      confirmed_.emplace_back(point, module_.session.tracker().value(point));
      tell(expected.change, WriteState::confirmed);
      expected_.erase(expected_.begin() + static_cast<ptrdiff_t>(index));
    } else {
      ++index;
    }
  }
  read_back_pause_ = next_pause(read_back_pause_);
  read_back_at_ = module_.link.now() + read_back_pause_;
}

// Other modules' turns may come between two reads, so it is the last read that must be late enough to give up on.
Progress PointWriter::confirm() {
  const auto can_go_on = [&] {
    // A read-back that is lost uses up the timeout, and still deserves one more try.
    const auto has_hope = [&](const Expectation& expected) {
      return expected.read_error.empty() ? read_back_at_ - read_back_pause_ < expected.give_up
                                         : expected.failed_reads < 2;
    };
    return is_same_module() && std::ranges::any_of(expected_, has_hope);
  };
  if (can_go_on() && module_.link.now() >= read_back_at_) read_back(0);
  return can_go_on() ? wait_for({read_back_at_}) : stop_confirming();
}

bool PointWriter::is_confirming_near(const std::string& relay) const {
  const Point* const own = layout_->find(relay);
  return own != nullptr && std::ranges::any_of(expected_, [&](const Expectation& expected) {
           const Point& point = point_at(expected.change.point);
           return write_block(point).overlaps(write_block(*own)) || point.name == own->pulse_time ||
                  (!point.write_group.empty() && point.write_group == own->write_group);
         });
}

Progress PointWriter::stop_confirming() {
  std::optional<Setback> worst;
  for (const Expectation& expected : std::exchange(expected_, {})) {
    Setback failed = failure_of(expected);
    if (failed.may_be_written()) unconfirmed_.push_back(expected.change.point);
    tell(expected.change, failed.may_be_written() ? WriteState::unconfirmed : WriteState::refused);
    add_failure(worst, std::move(failed));
  }
  return worst ? Progress(failure(std::move(*worst))) : Progress();
}

Setback PointWriter::failure_of(const Expectation& expected) const {
  const std::string& name = point_at(expected.change.point).name;
  const bool was_read = expected.read_error.empty() && is_same_module();
  if (!was_read || (expected.fault && !expected.seen_otherwise)) {
    return {Outcome::outcome_unknown,
            fmt::format("the module {} the write of {}, but could not be read back{}",
                        expected.fault ? "reported a fault for" : "took", name,
                        was_read ? " in time" : ": " + (is_same_module() ? expected.read_error : kModuleReplaced))};
  }
  if (expected.fault) {
    return {Outcome::rejected, fmt::format("the module refused {}: {}", name, expected.fault->text())};
  }
  return {Outcome::not_confirmed, fmt::format("the module took the write, but {} reads back as {}{}", name,
                                              value_json(module_.session.tracker().value(expected.change.point)),
                                              expected.change.lasts > 0ms ? " within its pulse" : "")};
}

bool PointWriter::is_met(Expectation& expected, TimePoint now) const {
  const Point& point = point_at(expected.change.point);
  const Tracker& tracker = module_.session.tracker();
  const auto words = tracker.registers().words(expected.change.point);
  if (words.empty()) return false;
  if (decode(point, words) == expected.value) return true;
  // A module's timer may run a little fast.
  if (expected.change.lasts > 0ms && now - expected.sent >= Duration(expected.change.lasts) * 19 / 20) {
    return !expected.seen_otherwise && !expected.fault;
  }
  expected.seen_otherwise = true;
  const auto counter = tracker.counter_point_at(expected.change.point);
  if (!counter) return false;
  // A counter that was set goes on counting.
  const uint64_t mask = ~uint64_t{0} >> (64 - 16 * point.width());
  const uint64_t since = (raw_bits(point, words) - raw_bits(point, expected.change.words)) & mask;
  return static_cast<double>(since) <= 1 + point_at(*counter).max_hz * to_seconds(now - expected.sent);
}

}  // namespace io2mqtt::polling
