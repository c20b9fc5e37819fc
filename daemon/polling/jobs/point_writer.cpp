#include "polling/point_writer.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "device/values/codec.hpp"
#include "polling/relay_guards.hpp"

namespace io2mqtt::polling {
namespace {

using modbus::Error;

/// How long a write is given to show, where it is unlikely to any more: after a fault, or after the end of a pulse.
constexpr Millis kShortPatience = 500ms;
/// Enough to read a register and write it back, on a slow line too.
constexpr Millis kReadAndWriteBack = 250ms;

/// The device may have acted before it failed.
bool is_fault(const Error& error) {
  return error.is_exception(modbus::kDeviceFailure) || error.is_exception(modbus::kMemoryParity);
}

WriteFailure failure_of_write(const std::string& point, const Trouble& trouble) {
  const Error& error = *trouble.cause;
  if (error.kind == Error::Kind::expired) {
    return {Outcome::expired, fmt::format("the command waited too long; {} was not written", point)};
  }
  if (!error.may_have_left()) return {Outcome::offline, fmt::format("{}; {} was not written", trouble.text, point)};
  // A gateway in between that heard no reply cannot know either.
  if (error.kind == Error::Kind::exception && !error.is_exception(modbus::kTargetSilent) && !is_fault(error)) {
    return {Outcome::rejected, fmt::format("the module refused {}: {}", point, error.text())};
  }
  return {Outcome::outcome_unknown,
          fmt::format("the write of {} was sent, and then: {}{}", point, error.text(), kNotRepeated)};
}

/// The point and all that are written with it.
std::vector<size_t> group_of(const Layout& layout, size_t point) {
  const std::string& group = layout.points[point].write_group;
  if (group.empty()) return {point};
  std::vector<size_t> members;
  for (size_t index = 0; index < layout.points.size(); ++index) {
    if (layout.points[index].write_group == group) members.push_back(index);
  }
  return members;
}

/// A neighbour that is read as on just before its timer drops it would be switched on again when it is written back.
/// So this waits for the pulses in the register that are about to end, and gives the changes that keep them ended.
/// A pulse with more time left is written back as on; if that restarts its timer, its pending OFF still ends it in
/// time.
std::vector<PointWriter::Change> await_ending_pulses(ModulePoller& poller, const Layout& layout, Block block,
                                                     const std::vector<PointWriter::Change>& changes) {
  std::vector<PointWriter::Change> ended;
  modbus::Client& client = poller.link().client;
  for (bool waited = true; std::exchange(waited, false);) {
    ended.clear();
    for (const auto& [name, record] : poller.relays()) {
      const auto relay = layout.index_of(name);
      if (!relay || !record.off || record.off->reason != PendingOff::Reason::module_pulse) continue;
      const Point& point = layout.points[*relay];
      if (!shares_register(point) || !block.contains(write_block(point))) continue;
      if (std::ranges::count(changes, *relay, &PointWriter::Change::point) > 0) continue;
      const TimePoint end = record.off->since.steady + record.off->length;
      // A module's timer may run a little fast.
      const Millis margin = kReadAndWriteBack + 2 * poller.target().gap + std::min<Millis>(record.off->length / 20, 1s);
      if (client.now() + margin < end) continue;
      ended.push_back({*relay, {encode_bool(point, record.off->inverted != point.invert, 0)}});
      if (client.now() >= end) continue;
      client.exchanger().wait_until(end);
      waited = true;
      break;
    }
  }
  return ended;
}

}  // namespace

Expected<std::span<const uint16_t>, WriteFailure> PointWriter::read(size_t point) {
  if (auto confirmed = confirm(); !confirmed) return failure(std::move(confirmed.error()));
  if (!is_same_module()) return failure(WriteFailure{Outcome::offline, kModuleReplaced});
  const std::string& name = point_at(point).name;
  if (const auto done = poller_.read_point(point); !done) {
    return failure(
        WriteFailure{Outcome::offline, fmt::format("{} could not be read first: {}", name, done.error().text)});
  }
  const auto words = poller_.tracker().registers().words(point);
  if (!words.empty()) return words;
  return failure(WriteFailure{Outcome::rejected, fmt::format("the module refuses to read {}", name)});
}

Written PointWriter::write_bool(size_t point, bool on, Millis lasts) {
  return write({{point, {encode_bool(point_at(point), on, 0)}, lasts}});
}

Written PointWriter::write(std::vector<Change> changes) {
  const std::vector<size_t> members = group_of(*layout_, changes.front().point);
  Block block = write_block(point_at(members.front()));
  bool multiple = false;
  for (const size_t member : members) {
    const Block own = write_block(point_at(member));
    const int end = std::max(block.end(), own.end());
    block.address = std::min(block.address, own.address);
    block.count = static_cast<uint16_t>(end - block.address);
    multiple = multiple || point_at(member).write_multiple;
  }
  // The command's own changes come last, so that they win.
  std::vector<Change> all = await_ending_pulses(poller_, *layout_, block, changes);
  all.insert(all.end(), changes.begin(), changes.end());
  auto words = compose(block, members, all);
  if (!words) return failure(std::move(words.error()));

  std::vector<Expectation> expectations;
  for (Change& change : changes) {
    Value value = written_value(point_at(change.point), change.words);
    expectations.push_back({change.point, std::move(value), std::move(change.words), change.lasts});
  }
  return send(write_request(block, std::move(*words), multiple), std::move(expectations));
}

/// What is not being changed is read afresh, and written back as it is.
Expected<std::vector<uint16_t>, WriteFailure> PointWriter::compose(Block block, const std::vector<size_t>& members,
                                                                   const std::vector<Change>& changes) {
  std::vector<uint16_t> words(block.count);
  const auto place_of = [&](const Point& point) {
    return std::span(words).subspan(write_block(point).address - block.address, point.width());
  };
  std::vector<std::optional<Block>> fresh;
  for (const size_t member : members) {
    const Point& point = point_at(member);
    if (!shares_register(point) && std::ranges::count(changes, member, &Change::point) > 0) continue;
    if (!is_same_module()) return failure(WriteFailure{Outcome::offline, kModuleReplaced});
    const auto request = poller_.tracker().registers().block_for(member);
    auto held = Expected<std::span<const uint16_t>, WriteFailure>(poller_.tracker().registers().words(member));
    if (held->empty() || std::ranges::count(fresh, request) == 0) held = read(member);
    if (!held) return failure(std::move(held.error()));
    fresh.push_back(request);
    std::ranges::copy(*held, place_of(point).begin());
    // A switch may be written otherwise than it reads.
    if (const Value value = decode(point, *held); point.type == Type::boolean && !shares_register(point)) {
      if (is_null(value)) {
        return failure(
            WriteFailure{Outcome::rejected, fmt::format("{} is written along, but is neither on nor off", point.name)});
      }
      place_of(point).front() = encode_bool(point, value == Value(true), 0);
    }
  }
  for (const Change& change : changes) {
    const auto place = place_of(point_at(change.point));
    std::ranges::copy(merge_write(point_at(change.point), change.words, place), place.begin());
  }
  return words;
}

Written PointWriter::write_pulse(size_t relay, Millis length) {
  const PulseWrite& timer = *point_at(relay).pulse_write;
  const bool coil = timer.table == Table::coil;
  return send({.block = {timer.table, timer.address, 1},
               .words = {timer.word_for(static_cast<uint32_t>(length.count()))},
               .multiple = !coil && point_at(relay).write_multiple,
               .raw_coil = coil},
              {{.point = relay, .value = true, .lasts = length}});
}

Written PointWriter::send(modbus::WriteRequest request, std::vector<Expectation> expectations) {
  const Point& first = point_at(expectations.front().point);
  if (!is_same_module()) return failure(WriteFailure{Outcome::offline, kModuleReplaced});
  modbus::Client& client = poller_.link().client;
  const auto reply = poller_.write(request, limits_);
  const std::optional<Error> error = reply ? std::nullopt : reply.error().cause;
  // With the exception "acknowledge" a module says that it has accepted the write, and needs time for it.
  const bool accepted = reply || error->is_exception(modbus::kAcknowledge);
  std::optional<WriteFailure> failed;
  if (!accepted && (!is_fault(*error) || first.write_only)) {
    failed = failure_of_write(first.name, reply.error());
  } else if (first.write_only && reply && !client.is_echo(request, *reply)) {
    failed = {Outcome::not_confirmed, fmt::format("the module acknowledged another value for {}", first.name)};
  }
  if (failed && !failed->may_be_written()) return failure(std::move(*failed));

  sent_any_ = true;
  written_at_ = poller_.now();
  const size_t earlier = expected_.size();
  for (Expectation& expected : expectations) {
    note_relay_write(poller_, point_at(expected.point));
    if (failed) {
      unconfirmed_.push_back(expected.point);
    } else if (first.write_only) {
      sent_.emplace_back(expected.point, std::move(expected.value));
    } else {
      const Millis timeout = poller_.target().timeout;
      const bool unlikely = !accepted || expected.lasts > 0ms;
      expected.sent = client.exchanger().sent_at();
      expected.give_up = written_at_.steady + (unlikely ? std::min(timeout, expected.lasts + kShortPatience) : timeout);
      if (!accepted) expected.fault = error;
      expected_.push_back(std::move(expected));
    }
  }
  if (failed) return failure(std::move(*failed));
  read_back(earlier);
  return {};
}

// An echo proves nothing: some devices acknowledge before they act, and some acknowledge and never do.
void PointWriter::read_back(size_t first) {
  modbus::Client& client = poller_.link().client;
  for (size_t index = first; index < expected_.size();) {
    Expectation& expected = expected_[index];
    const auto read = is_same_module() ? poller_.read_point(expected.point) : failure(Trouble{kModuleReplaced, {}});
    expected.read_error = read ? "" : read.error().text;
    if (!read) ++expected.failed_reads;
    if (read && is_met(expected, client.now())) {
      confirmed_.emplace_back(expected.point, poller_.tracker().value(expected.point));
      expected_.erase(expected_.begin() + static_cast<ptrdiff_t>(index));
    } else {
      ++index;
    }
  }
}

Written PointWriter::confirm() {
  modbus::Client& client = poller_.link().client;
  // A read-back that is lost uses up the timeout, and still deserves one more try.
  const auto has_hope = [&](const Expectation& expected) {
    return expected.read_error.empty() ? client.now() < expected.give_up : expected.failed_reads < 2;
  };
  for (Millis pause{0}; poller_.is_online() && is_same_module() && std::ranges::any_of(expected_, has_hope);) {
    pause = next_pause(pause);
    client.exchanger().wait_until(client.now() + pause);
    read_back(0);
  }
  std::optional<WriteFailure> worst;
  for (const Expectation& expected : std::exchange(expected_, {})) {
    WriteFailure failed = failure_of(expected);
    if (failed.may_be_written()) unconfirmed_.push_back(expected.point);
    if (worst) failed = {std::max(failed.outcome, worst->outcome), worst->message + "; " + failed.message};
    worst = std::move(failed);
  }
  return worst ? Written(failure(std::move(*worst))) : Written();
}

WriteFailure PointWriter::failure_of(const Expectation& expected) const {
  const std::string& name = point_at(expected.point).name;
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
                                              value_json(poller_.tracker().value(expected.point)),
                                              expected.lasts > 0ms ? " within its pulse" : "")};
}

bool PointWriter::is_met(Expectation& expected, TimePoint now) const {
  const Point& point = point_at(expected.point);
  const Tracker& tracker = poller_.tracker();
  const auto words = tracker.registers().words(expected.point);
  if (words.empty()) return false;
  if (decode(point, words) == expected.value) return true;
  // A module's timer may run a little fast.
  if (expected.lasts > 0ms && now - expected.sent >= Duration(expected.lasts) * 19 / 20) {
    return !expected.seen_otherwise && !expected.fault;
  }
  expected.seen_otherwise = true;
  const auto counter = tracker.counter_point_at(expected.point);
  if (!counter) return false;
  // A counter that was set goes on counting.
  const uint64_t mask = ~uint64_t{0} >> (64 - 16 * point.width());
  const uint64_t since = (raw_bits(point, words) - raw_bits(point, expected.words)) & mask;
  return static_cast<double>(since) <= 1 + point_at(*counter).max_hz * to_seconds(now - expected.sent);
}

}  // namespace io2mqtt::polling
