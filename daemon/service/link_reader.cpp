#include "service/link_reader.hpp"

#include <algorithm>
#include <condition_variable>
#include <memory>
#include <mutex>

#include "modbus/body.hpp"

namespace io2mqtt::service {
namespace {

using modbus::Error;
using polling::Trouble;

/// As long as a command may wait.
constexpr Seconds kLongestWaitForTurn = 5s;
/// A command that comes meanwhile waits for the reply, and must not expire.
constexpr Millis kLongestTimeout = 2s;

/// Not kLinkIsDown, after which the host would be dialled although the link may have it.
constexpr const char* kNoTurn = "the gateway's link had no turn for the read, or the gateway is stopping; try again";

/// Hands one value from a link's thread to the reader, which may have given up.
template <class T>
class Handover {
 public:
  void put(T value) {
    const std::scoped_lock lock(mutex_);
    value_ = std::move(value);
    filled_.notify_one();
  }

  std::optional<T> take(const std::stop_token& stop) {
    std::unique_lock lock(mutex_);
    filled_.wait_for(lock, stop, 4 * kLongestWaitForTurn, [this] { return value_.has_value(); });
    return value_;
  }

 private:
  std::mutex mutex_;
  std::condition_variable_any filled_;
  std::optional<T> value_;
};

/// On the link's thread, in a turn of its own.
Expected<explore::Words, Trouble> read_in_turn(polling::LinkContext& link, const modbus::Target& target, Block block) {
  polling::ModuleAccess access(link.client, link.reconnector, target);
  const auto prepare = [&](bool writes) {
    return access.connect(writes).and_then([&] { return explore::set_line_for(link.client.transport(), target); });
  };
  return access.read(block, {.urgent = true}, prepare).map([](auto words) {
    return explore::Words(words.begin(), words.end());
  });
}

}  // namespace

LinkReader::LinkReader(const Fleet& fleet, link::Links& links, Route route, const explore::Holding& line,
                       std::stop_token stop)
    : fleet_(fleet),
      links_(links),
      route_(std::move(route)),
      line_(line.line),
      framing_(line.framing),
      stop_(std::move(stop)) {}

LinkReader::Reply LinkReader::read(const explore::Unit& unit, Block block) const {
  const ModulePtr module = polled_as(unit);
  return module ? read_module(module, block) : read_other_unit(unit, block);
}

/// The module that is online with just this unit id, framing and line settings.
ModulePtr LinkReader::polled_as(const explore::Unit& unit) const {
  for (const ModulePtr& module : fleet_.all()) {
    const ModuleSpec& spec = module->spec;
    if (spec.route != route_ || !module->is_online() || module->snapshot().status->unit_id != unit.id) continue;
    if (std::holds_alternative<DialIn>(route_)) return module;
    const modbus::Target own = polling::target_of(spec);
    const modbus::Target asked = unit.applied_to(own);
    const auto settings = [&](const modbus::Target& target) {
      return std::tuple(target.framing, target.baud.value_or(line_.baud), target.parity.value_or(line_.parity),
                        target.stop_bits.value_or(line_.stop_bits));
    };
    if (settings(own) == settings(asked)) return module;
  }
  return nullptr;
}

LinkReader::Reply LinkReader::read_module(const ModulePtr& module, Block block) const {
  using End = polling::ForwardedReply::End;
  modbus::ModbusCodec& codec = modbus::libmodbus_codec();
  const auto handover = std::make_shared<Handover<polling::ForwardedReply>>();
  links_.forward({.module = module,
                  .body = codec.build_read(block),
                  .client = "the register explorer",
                  .deadline = Clock::now() + kLongestWaitForTurn,
                  .done = [handover](polling::ForwardedReply reply) { handover->put(std::move(reply)); }});
  const auto reply = handover->take(stop_);
  if (!reply) return failure(explore::unreachable(kNoTurn));
  const uint8_t unit_id = module->snapshot().status->unit_id;
  switch (reply->end) {
    case End::offline: return failure(explore::unreachable(reply->problem));
    case End::silent: return failure(Trouble{reply->problem, Error{Error::Kind::timeout}});
    case End::busy: return failure(Trouble{reply->problem, Error{Error::Kind::expired}});
    default: break;
  }
  if (modbus::is_exception(reply->body)) {
    const Error error{Error::Kind::exception, modbus::byte_at(reply->body, 2)};
    return failure(reply->end == End::refused ? Trouble{reply->problem, error} : polling::trouble_from(error, unit_id));
  }
  explore::Words words(block.count);
  if (codec.decode_read(block, reply->body, words)) return words;
  return failure(polling::trouble_from({Error::Kind::garbled}, unit_id));
}

LinkReader::Reply LinkReader::read_other_unit(const explore::Unit& unit, Block block) const {
  const auto handover = std::make_shared<Handover<Reply>>();
  const auto give_up = [handover] { handover->put(failure(explore::unreachable(kLinkIsDown))); };
  const auto queue = [unit, block, handover, give_up, framing = framing_](polling::PollScheduler& scheduler) {
    const modbus::Target usual{.framing = scheduler.caller_framing().value_or(framing)};
    modbus::Target target = unit.applied_to(scheduler.target_of(unit.id).value_or(usual));
    target.timeout = std::min(target.timeout, kLongestTimeout);
    scheduler.lend_turn([target, block, handover, give_up](polling::LinkContext* link) {
      link != nullptr ? handover->put(read_in_turn(*link, target, block)) : give_up();
    });
  };
  links_.with_scheduler(route_, queue, give_up);
  return handover->take(stop_).value_or(failure(explore::unreachable(kNoTurn)));
}

}  // namespace io2mqtt::service
