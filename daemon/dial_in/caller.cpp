#include "dial_in/caller.hpp"

#include <algorithm>

#include "polling/identify.hpp"

namespace io2mqtt::dial_in {
namespace {

/// A modem sends its greeting as soon as it is connected. This allows for one packet that is lost on a mobile network.
constexpr Millis kLongestGreetingWait = 3s;
constexpr Millis kGreetingEndsAfter = 150ms;
constexpr size_t kLongestGreeting = 512;

}  // namespace

UnidentifiedCaller::UnidentifiedCaller(asio::io_context& context, Fd socket, link::Call call,
                                       const DialInRegistry& registry, std::shared_ptr<Layouts> layouts,
                                       std::function<void(std::optional<Caller>)> done)
    : registry_(registry),
      layouts_(std::move(layouts)),
      done_(std::move(done)),
      transport_(context),
      client_(transport_, modbus::libmodbus_codec(), static_cast<uint16_t>(link::fresh_seed())),
      timer_(context),
      caller_{std::move(call)} {
  transport_.adopt(std::move(socket));
  timer_.set(kLongestIdentification, [this] { drop(); });
  net::start_fiber([this] { identify(); });
}

void UnidentifiedCaller::identify() {
  if (registry_.expects_greeting(caller_.call.peer)) hear_greeting();
  caller_.greeting = registry_.greeting_in(caller_.first_bytes);
  const auto approach = registry_.approach(*caller_.call.listener, caller_.call.peer, caller_.greeting);
  if (!approach.unit_ids.empty()) {
    ask_identity(approach);
    caller_.withheld_identity = !caller_.identity && !approach.may_be_nameless;
  }
  timer_.set(TimePoint(), [this] {
    const auto done = std::move(done_);
    if (!transport_.is_open()) return done(std::nullopt);
    caller_.socket = transport_.release();
    caller_.unanswered = client_.exchanger().unanswered();
    done(std::move(caller_));
  });
}

void UnidentifiedCaller::hear_greeting() {
  std::string& bytes = caller_.first_bytes;
  for (TimePoint until = arrived_ + kLongestGreetingWait; bytes.size() < kLongestGreeting;) {
    const std::string_view part = transport_.receive(until);
    if (part.empty() && (!transport_.is_open() || Clock::now() >= until)) break;
    if (part.empty()) continue;
    bytes += part;
    until = Clock::now() + kGreetingEndsAfter;
    // The rest may be in a packet that is late. Without it, "well10" would be turned away or pass for "well1".
    if (registry_.may_continue(bytes)) until = std::max(until, arrived_ + kLongestGreetingWait);
  }
}

/// Asks each unit id in turn, and gives the call the one that answers.
void UnidentifiedCaller::ask_identity(const DialInRegistry::Approach& approach) {
  const TimePoint deadline = arrived_ + kLongestIdentification - 1s;
  client_.exchanger().wait_until(arrived_ + approach.delay);
  // With many unit ids to try, each gets less time, so that all are tried before the deadline.
  const Millis share = kLongestIdentification / static_cast<int>(approach.unit_ids.size() + 1);
  for (bool conclusive = false; !conclusive;) {
    conclusive = true;
    for (const uint8_t unit_id : approach.unit_ids) {
      if (!transport_.is_open() || Clock::now() >= deadline) return;
      const Millis timeout =
          unit_id == approach.unit_ids.front() ? approach.timeout : std::min(approach.timeout, share);
      const modbus::Target target{unit_id, caller_.call.listener->framing, timeout, approach.gap,
                                  approach.check_transaction_id};
      const auto read = [&](Block block) {
        return client_.read(target, block, {.urgent = true}).map_error([&](const modbus::Error& error) {
          return polling::trouble_from(error, unit_id);
        });
      };
      auto identity = polling::read_identity(read, unit_id, layouts_->catalog());
      if (identity) {
        caller_.call.unit_id = unit_id;
        caller_.identity = std::move(*identity);
        return;
      }
      // Silence is an answer from a device that has no identity to give; a greeting in the way never is.
      const auto& cause = identity.error().cause;
      if (cause && (cause->kind == modbus::Error::Kind::garbled || !approach.may_be_nameless)) conclusive = false;
    }
    if (!conclusive) client_.exchanger().wait_until(Clock::now() + 100ms);
  }
}

}  // namespace io2mqtt::dial_in
