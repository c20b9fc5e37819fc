#include "polling/module/module_session.hpp"

#include <fmt/core.h>

#include "device/commands/command_check.hpp"
#include "device/stored/reconcile.hpp"
#include "device/values/codec.hpp"
#include "util/text.hpp"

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

ModuleSession::ModuleSession(const ModuleSpec& spec, std::shared_ptr<Layouts> layouts, LinkContext& link,
                             ModuleRows& rows, Listener& listener)
    : spec_(spec),
      layouts_(std::move(layouts)),
      link_(link),
      rows_(rows),
      listener_(listener),
      access_(link.client, link.reconnector, target_of(spec), ModuleAccess::Reads::by_profile) {}

// A router may have forgotten an idle connection, or the module restarted. Were a write the first to find out, its
// outcome would be unknown; after a read it can go out on a new connection.
bool ModuleSession::is_trusted() const {
  return link_.reconnector.kind() == LinkKind::serial || link_.now() - answered_at() < kConnectionTrustedFor;
}

std::shared_ptr<const Layout> ModuleSession::expected_layout() const {
  const Profile* profile = catalog().by_model(spec_.model.empty() ? rows_.recall().device.model : spec_.model);
  return profile == nullptr ? nullptr : layouts_->get(*profile, spec_);
}

Expected<void, Trouble> ModuleSession::prepare(bool writes, std::optional<Millis> timeout) {
  if (auto known = ensure_identified(writes, timeout); !known || !spec_.setup || set_up_in_ == identified_in_) {
    return known;
  }
  const uint32_t began_in = identified_in_;
  auto written = write_setup();
  // A password that went out on a connection that has ended since is worth nothing on the new one.
  if (written && identified_in_ != began_in) written = write_setup();
  const auto cause = written ? std::nullopt : written.error().cause;
  if (cause && reply_from(*cause) == Registers::Reply::failed) return written;
  setup_refusal_ = written ? "" : written.error().text;
  set_up_in_ = identified_in_;
  return ensure_identified(writes, timeout);
}

void ModuleSession::doubt_setup() {
  if (spec_.setup) forget();
}

bool ModuleSession::is_identified(bool writes) const {
  const Reconnector& reconnector = link_.reconnector;
  if (identified_in_ != reconnector.session()) return false;
  if (!identity_) return true;
  // Where every request has a connection of its own, an answer does not show that the device is still the same.
  if (reconnector.is_one_shot()) return link_.now() - identified_at_ < (writes ? kConnectionTrustedFor : kShortestSwap);
  // On a serial line no connection ends when a module is swapped, and between slow polls no request fails either.
  // Over Modbus TCP, a unit id of its own is the sign of a module on a gateway's serial line.
  return (target().framing == Framing::tcp && target().unit_id == 1) || link_.now() - answered_at() < kShortestSwap;
}

Expected<void, Trouble> ModuleSession::ensure_identified(bool writes, std::optional<Millis> timeout) {
  if (auto open = access_.connect(writes); !open || is_identified(writes)) return open;
  // Identifying may use the connection up, and another module may be on the next.
  for (int tries = 0; tries < 2; ++tries) {
    auto ready = identify(timeout).and_then([&] { return access_.connect(writes); });
    if (!ready || identified_in_ == link_.reconnector.session()) return ready;
  }
  return failure(trouble_from({modbus::Error::Kind::unsent}, target().unit_id));
}

Expected<void, Trouble> ModuleSession::identify(std::optional<Millis> timeout) {
  const auto connect = [this](bool writes) { return access_.connect(writes); };
  const auto read_block = [&](Block block) {
    return access_.read(block, {.urgent = true, .timeout = timeout}, connect);
  };
  const bool is_same_session = std::exchange(identified_in_, 0) == link_.reconnector.session();
  const uint32_t session = link_.reconnector.session();
  auto found = recognise(read_block, target().unit_id, spec_, *layouts_);
  if (!found) return failure(std::move(found.error()));
  const uint32_t serial_number = found->identity ? found->identity->serial_number : 0;
  if (!layout_ || serial_number != serial_number_ || (layout_ != found->layout && *layout_ != *found->layout)) {
    if (auto right = check_serial_number(found->layout->model, serial_number); !right) {
      return failure(Trouble{std::move(right.error()), {}});
    }
    adopt(std::move(found->layout), serial_number);
  } else if (!is_same_session || session != link_.reconnector.session()) {
    tracker_->counters().note_break();
  }
  identity_ = std::move(found->identity);
  identified_at_ = link_.now();
  identified_in_ = link_.reconnector.session();
  listener_.identified();
  return {};
}

/// Without `serial_number` a new number is a replacement, unless it shows that two modules have traded addresses.
Expected<void> ModuleSession::check_serial_number(const std::string& model, uint32_t serial_number) const {
  if (spec_.serial_number) {
    if (serial_number == *spec_.serial_number) return {};
    return failure(fmt::format(
        R"(the module at its address has the serial number {}, and not {}; correct the address, or if the module was )"
        R"(replaced, its "serial_number")",
        serial_number, *spec_.serial_number));
  }
  const DeviceId last = rows_.recall().device;
  if (last.model.empty() || (last.model == model && last.serial_number == serial_number)) return {};
  for (const std::string& other : link_.host.rows().modules_last_seen_as(model, serial_number)) {
    if (!link_.host.is_configured(other)) continue;
    return failure(fmt::format(
        R"(the module at its address has the serial number {0}, which {1} had last, so the two may have traded )"
        R"(addresses; correct the addresses, or to accept this module add "serial_number": {0} to the entry)",
        serial_number, quote(other)));
  }
  return {};
}

void ModuleSession::adopt(std::shared_ptr<const Layout> layout, uint32_t serial_number) {
  listener_.before_new_layout();
  const Answering module{spec_, *layout, serial_number};
  std::vector<RowChange> changes;
  rows_.update([&](ModuleMemory& rows) { changes = reconcile(rows, &module); }, Urgency::soon);
  log_row_changes(spec_.name, changes);
  if (!changes.empty()) rows_.need_save();

  const ModuleMemory rows = rows_.recall();
  totals_lost_ = rows.totals_lost;
  serial_number_ = serial_number;
  layout_ = std::move(layout);
  tracker_.emplace(layout_, rows, spec_.timing.poll, request_cost(link_.client.transport(), target()));
  tracker_->counters().note_break();
  set_up_in_ = 0;
  ++generation_;
  listener_.after_new_layout();
}

/// A password or a key cannot be read back, so an acknowledgement is all that is asked for.
Expected<void, Trouble> ModuleSession::write_setup() {
  const std::shared_ptr<const Layout> layout = layout_;
  const auto writes = check_setup(*layout);
  if (!writes) return failure(Trouble{"its \"setup\" cannot be written: " + writes.error().message, {}});
  const auto same_module = [this, generation = generation_](bool is_write) {
    return if_same_module(ensure_identified(is_write, {}), generation);
  };
  for (const CheckedWrite& write : *writes) {
    const Point& point = layout->points[write.point];
    const auto fail = [&](const Trouble& trouble) {
      return failure(Trouble{fmt::format("{} of its \"setup\" was not written: {}", point.name, trouble.text),
                             trouble.cause.value_or(modbus::Error{modbus::Error::Kind::unsent})});
    };
    std::vector<uint16_t> words = write.verb == CheckedWrite::Verb::set_bool
                                      ? std::vector<uint16_t>{encode_bool(point, write.on, 0)}
                                      : write.words;
    if (shares_register(point)) {
      const Block block = tracker_->registers().block_for(write.point).value_or(block_of(point));
      const auto held = access_.read(block, {.urgent = true}, same_module);
      if (!held) return fail(held.error());
      words = merge_write(point, words, held->subspan(point.address - block.address, 1));
    }
    modbus::WriteRequest request = write_request(write_block(point), std::move(words), point.write_multiple);
    if (const auto reply = access_.write(request, {}, same_module); !reply) return fail(reply.error());
  }
  return {};
}

Expected<void, Trouble> ModuleSession::if_same_module(Expected<void, Trouble> ready, uint32_t generation) const {
  if (ready && generation != generation_) return failure(Trouble{kModuleReplaced, {}});
  return ready;
}

ModuleAccess::Prepare ModuleSession::prepare_same_module() {
  return [this, generation = generation_](bool writes) { return if_same_module(prepare(writes), generation); };
}

Expected<std::span<const uint16_t>, Trouble> ModuleSession::read(Block block,
                                                                 const ModuleAccess::ReadOptions& options) {
  return access_.read(block, options, prepare_same_module());
}

Expected<std::string, Trouble> ModuleSession::write(modbus::WriteRequest& request,
                                                    const modbus::Exchanger::Options& options) {
  return access_.write(request, options, prepare_same_module());
}

Expected<std::string, Trouble> ModuleSession::forward(std::string_view request,
                                                      const modbus::Exchanger::Options& options) {
  return access_.forward(request, options, prepare_same_module());
}

void ModuleSession::store_totals(std::optional<Urgency> urgency) {
  if (!tracker_) return;
  if (!urgency) urgency = tracker_->unsaved();
  if (urgency) rows_.update([this](ModuleMemory& rows) { tracker_->save(rows); }, *urgency);
}

}  // namespace io2mqtt::polling
