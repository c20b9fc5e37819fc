#include "polling/module_access.hpp"

#include <fmt/core.h>

#include "modbus/body.hpp"

namespace io2mqtt::polling {
namespace {

using modbus::Error;

/// It takes two connections to learn that a device ends each after one reply.
constexpr int kConnectionsForARequest = 3;
/// Longer than any device is known to be deaf after a reply.
constexpr Millis kRightAfterAReply = 100ms;

}  // namespace

Expected<void, Trouble> ModuleAccess::connect(bool writes) {
  reconnector_.end_if_used_up(writes);
  auto opened = reconnector_.ensure_open();
  if (opened) return {};
  return failure(Trouble{std::move(opened.error()), Error{Error::Kind::unsent}});
}

void ModuleAccess::note_reply(const Error* error) {
  if (error == nullptr || reply_from(*error) != Registers::Reply::failed) answered_at_ = client_.now();
}

Trouble ModuleAccess::trouble_with(const Error& error, TimePoint asked_at) {
  if (error.kind == Error::Kind::timeout || error.kind == Error::Kind::garbled) {
    if (const std::string known = client_.transport().known_disturbance(); !known.empty()) {
      return {fmt::format("unit {}: {}; {}", target_.unit_id, error.text(), known), error};
    }
  }
  return trouble_from(error, target_.unit_id, asked_at - answered_at_ + target_.gap < kRightAfterAReply);
}

Expected<std::span<const uint16_t>, Trouble> ModuleAccess::read(Block block, const ReadOptions& options,
                                                                const Prepare& prepare) {
  modbus::Target target = target_;
  target.timeout = options.timeout.value_or(target.timeout);
  std::optional<TimePoint> give_up;
  Millis pause{0};
  bool repeated = false;
  for (int connections = 1;;) {
    if (auto ready = prepare(false); !ready) return failure(std::move(ready.error()));
    const bool had_worked = reconnector_.has_worked();
    const TimePoint asked_at = client_.now();
    const std::function<void()> before_repeat = [this, &repeated] {
      repeated = true;
      (*reconnector_.before_repeat())();
    };
    const auto words = client_.read(
        target, block, {.before_repeat = &before_repeat, .clears = options.clears, .urgent = options.urgent});
    note_reply(words ? nullptr : &words.error());
    if (words && reads_ == Reads::by_profile && client_.exchanger().unanswered().advises_second_read()) {
      repeated = true;
      continue;
    }
    if (words) return *words;
    const Error& error = words.error();
    if (error.lost_connection() && (had_worked || reconnector_.has_worked()) && reconnector_.can_reopen() &&
        connections++ < kConnectionsForARequest) {
      continue;
    }
    if (!give_up) give_up = asked_at + target.timeout;
    if (!error.is_busy() || !options.urgent || client_.now() >= *give_up) {
      // A read is repeated right after a reply that was in doubt, so a device that is deaf then misses the repeat.
      return failure(trouble_with(error, repeated ? answered_at_ : asked_at));
    }
    pause = next_pause(pause);
    connections = 1;
    client_.exchanger().wait_until(std::min(client_.now() + pause, *give_up));
  }
}

Expected<std::string, Trouble> ModuleAccess::write(modbus::WriteRequest& request,
                                                   const modbus::Exchanger::Options& options, const Prepare& prepare) {
  bool& needs_multiple = needs_multiple_.at(holds_bits(request.block.table) ? 0 : 1);
  const bool has_choice = request.block.count == 1 && !request.multiple && !request.raw_coil;
  if (has_choice) request.multiple = needs_multiple;
  for (int connections = 1;;) {
    if (auto ready = prepare(true); !ready) {
      // Whatever became of the requests before it, the write did not leave.
      return failure(Trouble{std::move(ready.error().text), Error{Error::Kind::unsent}});
    }
    const TimePoint asked_at = client_.now();
    auto reply = client_.write(target_, request, options);
    note_reply(reply ? nullptr : &reply.error());
    const bool no_such_function = !reply && reply.error().is_exception(modbus::kIllegalFunction);
    if (has_choice && request.multiple && (reply || no_such_function)) needs_multiple = reply.has_value();
    if (reply) return std::move(*reply);
    // The device has done nothing, and may know the function that writes several values.
    if (no_such_function && has_choice && !std::exchange(request.multiple, true)) continue;
    if (reply.error().kind != Error::Kind::unsent || connections++ == kConnectionsForARequest) {
      return failure(trouble_with(reply.error(), asked_at));
    }
  }
}

Expected<std::string, Trouble> ModuleAccess::forward(std::string_view request, modbus::Exchanger::Options options,
                                                     const Prepare& prepare) {
  options.asker = modbus::Unanswered::Asker::other;
  for (int connections = 1;; ++connections) {
    // Like a write, it must not go out on a connection that the device is about to end.
    if (auto ready = prepare(true); !ready) {
      return failure(Trouble{std::move(ready.error().text), Error{Error::Kind::unsent}});
    }
    const TimePoint asked_at = client_.now();
    const auto reply = client_.exchanger().ask(target_, request, options);
    if (reply && reply->empty()) return modbus::acknowledge(request);
    if (reply && !modbus::is_exception(*reply)) note_reply(nullptr);
    if (reply) return request.front() + std::string(reply->substr(1));
    if (reply.error().kind != Error::Kind::unsent || connections == kConnectionsForARequest) {
      return failure(trouble_with(reply.error(), asked_at));
    }
  }
}

}  // namespace io2mqtt::polling
