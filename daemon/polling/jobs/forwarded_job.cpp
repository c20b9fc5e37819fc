#include "polling/forwarded_request.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <tuple>

#include "modbus/body.hpp"
#include "polling/forwarded_write.hpp"
#include "polling/relay_timers.hpp"
#include "util/log.hpp"

namespace io2mqtt::polling {
namespace {

using End = ForwardedReply::End;

/// For more than this, one poll takes fewer requests.
constexpr size_t kMostReadBacks = 3;

/// "coil 104 = 1", or "registers 108 to 109 = 500, 0".
std::string write_text(const modbus::RequestParts& parts) {
  const Block& block = *parts.written;
  const char* noun = holds_bits(block.table) ? "coil" : "register";
  const std::string place = block.count == 1 ? fmt::format("{} {}", noun, block.address)
                                             : fmt::format("{}s {} to {}", noun, block.address, block.end() - 1);
  return fmt::format("{} = {}{}", place, fmt::join(parts.words, ", "),
                     parts.kept_bits == 0 ? "" : fmt::format(", keeping the bits {:#06x}", parts.kept_bits));
}

/// One forwarded request at work.
class ForwardedRun {
 public:
  ForwardedRun(const ForwardedRequest& request, ModulePoller& poller) : request_(request), poller_(poller) {}

  ForwardedReply run() {
    const std::string& body = request_.body;
    const bool writes = !modbus::only_reads(body);
    if (writes && !request_.may_write) return refusal(body, modbus::kIllegalFunction, "only reads are allowed");
    const auto parts = modbus::parts_of(body);
    if (!parts) return refusal(body, parts.error(), "the request is malformed");
    if (writes && !parts->written) {
      return refusal(body, modbus::kIllegalFunction,
                     fmt::format("the gateway cannot tell what function {} would change", modbus::function_of(body)));
    }
    if (auto ready = poller_.prepare_for_command(); !ready) return not_ready(std::move(ready.error()));
    if (auto refused = parts->read ? check_read(*parts->read) : std::nullopt) return std::move(*refused);
    return writes ? write(*parts) : send();
  }

  /// Reads and publishes what a write has changed.
  void read_back() {
    if (!effect_) return;
    if (poller_.generation() == generation_ && poller_.is_online()) {
      if (const auto points = points_to_read(*effect_)) {
        std::ignore = std::ranges::all_of(*points, [&](size_t point) { return poller_.read_point(point).has_value(); });
      } else {
        std::ignore = poller_.read_all();
      }
    }
    if (request_.read_back) request_.read_back();
  }

 private:
  ForwardedReply not_ready(Trouble trouble) const {
    const bool silent = trouble.cause && trouble.cause->kind == modbus::Error::Kind::timeout;
    return no_answer(request_.body, silent ? End::silent : End::offline,
                     "the module could not be read first: " + trouble.text);
  }

  std::optional<ForwardedReply> check_read(Block read) {
    if (!reads_clearable_counter(read, *poller_.layout())) return std::nullopt;
    // The clear-on-read settings may have changed since they were read.
    if (poller_.needs_full_poll() || poller_.failures() > 0) {
      if (auto polled = poller_.read_all(); !polled) return not_ready(std::move(polled.error()));
    }
    const auto clears = [&](Table table) { return poller_.tracker().is_cleared_by({table, read.address, read.count}); };
    if (!clears(Table::holding) && !clears(Table::input)) return std::nullopt;
    return refusal(request_.body, modbus::kIllegalAddress,
                   "the read would clear a counter, and its pulses would be lost; switch clear-on-read off");
  }

  /// One point for each request that it takes to read what the write touches. Nothing if that takes a whole poll, as it
  /// does for counters and for the settings that they depend on.
  std::optional<std::vector<size_t>> points_to_read(const WriteEffect& effect) {
    if (!effect.is_described) return std::nullopt;
    const Registers& registers = poller_.tracker().registers();
    std::vector<size_t> points;
    for (const WriteEffect::Touch& touch : effect.touches) {
      if (!registers.is_read(touch.point)) continue;
      const auto block = registers.block_for(touch.point);
      if (!block) return std::nullopt;
      if (std::ranges::none_of(points, [&](size_t point) { return registers.block_for(point) == block; })) {
        points.push_back(touch.point);
      }
    }
    return points.size() > kMostReadBacks ? std::nullopt : std::optional(std::move(points));
  }

  /// Pulses up to now are counted before a write moves a counter or changes how it is read. A read also finds out a
  /// connection that has died, which would leave the outcome of the write unknown.
  Expected<void, Trouble> read_before(const WriteEffect& effect) {
    const Registers& registers = poller_.tracker().registers();
    const bool may_move_counter =
        (!effect.is_described && std::ranges::count(poller_.layout()->points, Kind::counter, &Point::kind) > 0) ||
        std::ranges::any_of(effect.touches, [&](const WriteEffect::Touch& touch) {
          return registers.is_read(touch.point) && !registers.block_for(touch.point);
        });
    if (!may_move_counter && poller_.is_trusted()) return {};
    const auto points = may_move_counter ? std::nullopt : points_to_read(effect);
    return points && !points->empty() && !registers.is_failing(points->front()) ? poller_.read_point(points->front())
                                                                                : poller_.read_all();
  }

  void move_counter_bases(const WriteEffect& effect) {
    Tracker& tracker = poller_.tracker();
    std::vector<size_t> moved;
    for (const WriteEffect::Touch& touch : effect.touches) {
      const auto counter = tracker.counter_point_at(touch.point);
      if (!counter || touch.words.empty() || std::ranges::count(moved, *counter) > 0) continue;
      tracker.note_raw_write(touch.point, touch.words);
      moved.push_back(*counter);
    }
    if (!moved.empty()) poller_.remember_before_writing();
  }

  ForwardedReply write(const modbus::RequestParts& parts) {
    auto effect = check_forwarded_write(parts, *poller_.layout());
    if (!effect) {
      return refusal(request_.body, modbus::kIllegalAddress,
                     fmt::format("{} was not written: {}", write_text(parts), effect.error()));
    }
    generation_ = poller_.generation();
    if (auto read = read_before(*effect); !read) return not_ready(std::move(read.error()));
    if (request_.still_wanted && !request_.still_wanted()) {
      return no_answer(request_.body, End::busy, "the request waited too long for its turn");
    }

    std::vector<PointWriter::Change> changes;
    for (const WriteEffect::Touch& touch : effect->touches) changes.push_back({touch.point, touch.words});
    PointWriter writer(poller_, limits());
    ForwardedReply reply;
    const Written prepared = write_for_other_master(poller_, writer, changes, [&] {
      move_counter_bases(*effect);
      reply = send();
      return may_have_acted(reply);
    });
    if (!prepared) return no_answer(request_.body, End::busy, prepared.error().message);
    if (reply.end == End::answered || reply.end == End::silent) log_write(parts, *effect, reply);
    if (may_have_acted(reply)) effect_ = std::move(*effect);
    return reply;
  }

  static bool may_have_acted(const ForwardedReply& reply) {
    if (reply.end != End::answered) return reply.end == End::silent;
    if (!modbus::is_exception(reply.body)) return true;
    const modbus::Error error{modbus::Error::Kind::exception, modbus::byte_at(reply.body, 2)};
    return !error.is_refusal() && !error.is_exception(modbus::kBusy) && !error.is_exception(modbus::kNoPath);
  }

  void log_write(const modbus::RequestParts& parts, const WriteEffect& effect, const ForwardedReply& reply) const {
    std::string names;
    for (const WriteEffect::Touch& touch : effect.touches) {
      if (poller_.generation() != generation_) break;
      names += (names.empty() ? " (" : ", ") + poller_.layout()->points[touch.point].name;
    }
    std::string outcome = reply.end == End::silent ? ", and no reply came" : "";
    if (reply.end == End::answered && modbus::is_exception(reply.body)) {
      outcome = ", and got " + modbus::Error{modbus::Error::Kind::exception, modbus::byte_at(reply.body, 2)}.text();
    }
    log::info("{}: the Modbus client {} wrote {}{}{}{}", poller_.name(), request_.client, write_text(parts), names,
              names.empty() ? "" : ")", outcome);
  }

  modbus::Exchanger::Options limits() const {
    return {.deadline = request_.deadline,
            .still_wanted = request_.still_wanted ? &request_.still_wanted : nullptr,
            .before_repeat = poller_.link().reconnector.before_repeat()};
  }

  ForwardedReply send() {
    auto reply = poller_.forward(request_.body, limits());
    if (reply) return {End::answered, std::move(*reply), ""};
    const modbus::Error& cause = *reply.error().cause;
    const End end = cause.may_have_left() ? End::silent : cause.lost_connection() ? End::offline : End::busy;
    return no_answer(request_.body, end, std::move(reply.error().text));
  }

  const ForwardedRequest& request_;
  ModulePoller& poller_;
  std::optional<WriteEffect> effect_;  ///< Of a write that may have been done.
  uint32_t generation_ = 0;            ///< The poller's, when that write was checked.
};

}  // namespace

ForwardedReply refusal(std::string_view request, modbus::ExceptionCode code, std::string why) {
  return {End::refused, modbus::refuse(request, code), std::move(why)};
}

ForwardedReply no_answer(std::string_view request, End end, std::string why) {
  const auto code = end == End::offline ? modbus::kNoPath : end == End::busy ? modbus::kBusy : modbus::kTargetSilent;
  return {end, modbus::refuse(request, code), std::move(why)};
}

End run_forwarded(const ForwardedRequest& request, ModulePoller& poller) {
  ForwardedRun run(request, poller);
  ForwardedReply reply = run.run();
  const End end = reply.end;
  request.done(std::move(reply));
  run.read_back();
  return end;
}

}  // namespace io2mqtt::polling
