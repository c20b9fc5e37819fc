// The part of ModulePoller that makes sure which module is at the other end, before anything is read or written.
#include <fmt/core.h>

#include "device/commands/command_check.hpp"
#include "device/values/codec.hpp"
#include "modbus/body.hpp"
#include "polling/module_poller.hpp"
#include "util/log.hpp"

namespace io2mqtt::polling {
namespace {

constexpr Millis kConnectionTrustedFor = 2s;
/// Nobody swaps a module on an RS485 line in less.
constexpr Seconds kShortestSwap = 15s;
/// A request and the frame of its reply take 13 bytes, and the two gaps 7.
constexpr size_t kRequestOverheadBytes = 20;
/// What a device and a USB adapter commonly take to turn round.
constexpr Millis kTurnaround = 10ms;

/// How many unused bytes take as long as one more request.
size_t request_cost(const modbus::Transport& transport, const modbus::Target& target) {
  const Duration character = transport.character_time(target);
  if (character == 0s) return ReadLimits::kFreeBytes;
  const Duration byte = target.framing == Framing::ascii ? 2 * character : character;
  return std::min(ReadLimits::kFreeBytes,
                  kRequestOverheadBytes + static_cast<size_t>((kTurnaround + target.gap) / byte));
}

}  // namespace

// A router may have forgotten an idle connection, or the module restarted. Were a write the first to find out, its
// outcome would be unknown; after a read it can go out on a new connection.
bool ModulePoller::is_trusted() const {
  return failures_ == 0 && (link_.reconnector.kind() == LinkKind::serial ||
                            link_.client.now() - access_.answered_at() < kConnectionTrustedFor);
}

Expected<void, Trouble> ModulePoller::prepare(bool writes, std::optional<Millis> timeout) {
  const Reconnector& reconnector = link_.reconnector;
  if (auto open = access_.connect(writes); !open) return open;
  bool known = session_ == reconnector.session();
  // On a serial line no connection ends when a module is swapped, and between slow polls no request fails either.
  // Over Modbus TCP, a unit id of its own is the sign of a module on a gateway's serial line.
  if (known && identity_ && (target().framing != Framing::tcp || target().unit_id != 1 || reconnector.is_one_shot())) {
    // Where every request has a connection of its own, an answer does not show that the device is still the same.
    const Millis trusted_for = writes && reconnector.is_one_shot() ? kConnectionTrustedFor : kShortestSwap;
    known = link_.client.now() - (reconnector.is_one_shot() ? identified_at_ : access_.answered_at()) < trusted_for;
  }
  // Identifying may use the connection up, and another module may be on the next.
  for (int tries = 0; !known; ++tries) {
    if (tries == 2) return failure(trouble_from({modbus::Error::Kind::unsent}, target().unit_id));
    if (auto ready = identify(timeout).and_then([&] { return access_.connect(writes); }); !ready) return ready;
    known = session_ == reconnector.session();
  }
  return {};
}

Expected<void, Trouble> ModulePoller::prepare_for_command() {
  auto ready = prepare();
  if (!ready) note_failure(ready.error());
  return ready;
}

ModuleAccess::Prepare ModulePoller::prepare_same_module() {
  return [this, generation = generation_](bool writes) -> Expected<void, Trouble> {
    auto ready = prepare(writes);
    if (ready && generation != generation_) return failure(Trouble{kModuleReplaced, {}});
    return ready;
  };
}

Expected<void, Trouble> ModulePoller::identify(std::optional<Millis> timeout) {
  const auto connect = [this](bool writes) { return access_.connect(writes); };
  const auto read = [&](Block block) { return access_.read(block, {.urgent = true, .timeout = timeout}, connect); };
  auto recognition = recognise(read, target().unit_id, module_->spec, *layouts_);
  if (!recognition) return failure(std::move(recognition.error()));
  const uint32_t generation = generation_;
  adopt(std::move(*recognition));
  identified_at_ = link_.client.now();
  needs_full_poll_ = true;
  if (session_ == link_.reconnector.session() && generation == generation_) return {};
  tracker_->counters().note_break();
  session_ = 0;
  if (module_->spec.setup) {
    if (auto written = write_setup(); !written) return written;
  }
  session_ = link_.reconnector.session();
  return {};
}

void ModulePoller::adopt(Recognition recognition) {
  const uint32_t serial_number = recognition.identity ? recognition.identity->serial_number : 0;
  const std::string& model = recognition.layout->model;
  const bool other = model_ != model || serial_number_ != serial_number;
  const bool replaced = other && !model_.empty();
  if (replaced || !tracker_ || (layout_ != recognition.layout && *layout_ != *recognition.layout)) {
    abandon_poll();
    ModuleMemory memory = link_.host.recall(*module_);
    if (replaced) {
      log::warning("{} was replaced: it was {} with serial number {}, and is now {} with {}; its totals go on", name(),
                   model_, serial_number_, model, serial_number);
      memory.forget_raw_counts();
      for (const auto& [relay, record] : std::exchange(relays_, {})) {
        warn_of_dropped_off(name(), relay, record, kModuleReplaced);
      }
    }
    layout_ = recognition.layout;
    tracker_.emplace(layout_, memory, request_cost(link_.client.transport(), target()));
    tracker_->set_poll_period(module_->spec.timing.poll);
    ++generation_;
    watches_.clear();
    schedule_.set_paces(tracker_->registers().map());
    schedule_.restart(link_.client.now());
    follow_relays();
  }
  if (other) {
    model_ = model;
    serial_number_ = serial_number;
    remember(Urgency::soon);
  }
  identity_ = std::move(recognition.identity);
}

/// A password or a key cannot be read back, so an acknowledgement is all that is asked for.
Expected<void, Trouble> ModulePoller::write_setup() {
  const auto writes = check_setup(*layout_);
  if (!writes) return failure(Trouble{"its \"setup\" cannot be written: " + writes.error().message, {}});
  const auto connect = [this](bool is_write) { return access_.connect(is_write); };
  for (const CheckedWrite& write : *writes) {
    const Point& point = layout_->points[write.point];
    const auto fail = [&](Trouble trouble) {
      trouble.text = fmt::format("{} of its \"setup\" was not written: {}", point.name, trouble.text);
      return failure(std::move(trouble));
    };
    std::vector<uint16_t> words = write.verb == CheckedWrite::Verb::set_bool
                                      ? std::vector<uint16_t>{encode_bool(point, write.on, 0)}
                                      : write.words;
    if (shares_register(point)) {
      const Block block = tracker_->registers().block_for(write.point).value_or(block_of(point));
      const auto held = access_.read(block, {.urgent = true}, connect);
      if (!held) return fail(held.error());
      words = merge_write(point, words, held->subspan(point.address - block.address, 1));
    }
    modbus::WriteRequest request = write_request(write_block(point), std::move(words), point.write_multiple);
    if (auto reply = access_.write(request, {}, connect); !reply) return fail(std::move(reply.error()));
  }
  return {};
}

/// Behind a serial line a device can restart with no connection ending. If it refuses what it took before, it may have
/// lost its setup, which is then written again before the next request.
void ModulePoller::doubt_setup() {
  if (module_->spec.setup) session_ = 0;
}

Expected<std::string, Trouble> ModulePoller::write(modbus::WriteRequest& request,
                                                   const modbus::Exchanger::Options& options) {
  await_saved();
  auto reply = access_.write(request, options, prepare_same_module());
  if (!reply && !reply.error().cause->may_have_left()) return reply;
  const auto outcome = reply ? Registers::Reply::read : reply_from(*reply.error().cause);
  const bool unanswered = outcome == Registers::Reply::failed;
  if (unanswered) note_failure(reply.error());
  if (outcome == Registers::Reply::refused || outcome == Registers::Reply::fault) doubt_setup();
  // With nothing to poll, only a write shows whether the device is there. It stays online, or it would get no more.
  if (tracker_->registers().map().slots.empty()) {
    write_trouble_ = unanswered ? reply.error().text : "";
    if (is_online()) publish({}, online_status());
  }
  return reply;
}

Expected<std::string, Trouble> ModulePoller::forward(std::string_view request,
                                                     const modbus::Exchanger::Options& options) {
  if (!modbus::only_reads(request)) {
    needs_full_poll_ = true;
    await_saved();
  }
  return access_.forward(request, options, prepare_same_module());
}

}  // namespace io2mqtt::polling
