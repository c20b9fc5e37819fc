#include "polling/model/wire_model.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace io2mqtt::polling::model {
namespace {

constexpr Duration kLatency = 3ms;
constexpr Duration kCharacterAt9600 = 1042us;
/// A write that lands later than this after it left is outside the gateway's promises.
constexpr Millis kLongestHold = 4900ms;

constexpr std::array<const char*, kFaultCount> kFaultNames{"",
                                                           "lost request",
                                                           "lost reply",
                                                           "late",
                                                           "late and deaf",
                                                           "doubled",
                                                           "foreign first",
                                                           "foreign only",
                                                           "noise",
                                                           "damaged",
                                                           "busy",
                                                           "failure",
                                                           "failure after",
                                                           "slow write",
                                                           "held write",
                                                           "refused write",
                                                           "closed before",
                                                           "closed after",
                                                           "power cut",
                                                           "power cut after",
                                                           "crash before",
                                                           "crash after"};

std::string write_text(const std::vector<Change>& changes) {
  std::string text;
  for (const auto& [target, relay, value] : changes) {
    const char* suffix = std::array{"", "_pulse_ms", "_power_on", ""}.at(static_cast<size_t>(target));
    text += fmt::format(" {}{}={}", target == Target::raw_count ? "count_raw" : relay_name(relay), suffix, value);
  }
  return text;
}

std::string with_crc(std::string body) {
  unsigned crc = 0xFFFF;
  for (const char byte : body) {
    crc ^= static_cast<uint8_t>(byte);
    for (int bit = 0; bit < 8; ++bit) crc = crc % 2 == 1 ? crc / 2 ^ 0xA001 : crc / 2;
  }
  return body.append({static_cast<char>(crc % 256), static_cast<char>(crc / 256)});
}

std::string in_digits(std::string_view bytes) {
  std::string digits;
  for (const char byte : bytes) {
    digits.append({"0123456789ABCDEF"[byte >> 4 & 15], "0123456789ABCDEF"[byte & 15]});
  }
  return digits;
}

std::string printable(std::string text) {
  std::erase_if(text, [](char byte) { return byte < ' ' || byte > '~'; });
  return text;
}

}  // namespace

WireModel::WireModel(World& world, WireKind wire_kind, int unit_count) : kind(wire_kind), world_(world) {
  for (int unit = 1; unit <= unit_count; ++unit) add_device(static_cast<uint8_t>(unit), 0);
}

DeviceModel* WireModel::find(uint8_t unit) {
  const auto found = std::ranges::find_if(devices, [&](auto& one) { return one.unit == unit && one.line == line; });
  return found == devices.end() ? nullptr : &*found;
}

std::string WireModel::body_in(std::string_view frame) const {
  if (kind.framing == Framing::tcp) return std::string(frame.substr(6));
  if (kind.framing == Framing::rtu) return std::string(frame.substr(0, frame.size() - 2));
  const auto digit = [](char text) { return text <= '9' ? text - '0' : text - 'A' + 10; };
  std::string body;
  for (size_t at = 1; at + 4 < frame.size(); at += 2)
    body += static_cast<char>(digit(frame[at]) * 16 + digit(frame[at + 1]));
  return body;
}

std::string WireModel::frame_for(std::string_view body, std::string_view request_frame) const {
  if (kind.framing == Framing::rtu) return with_crc(std::string(body));
  if (kind.framing == Framing::tcp) {
    std::string frame(kind.numbered ? request_frame.substr(0, 2) : "??");
    return frame.append({0, 0, 0, static_cast<char>(body.size())}).append(body);
  }
  char sum = 0;
  for (const char byte : body) sum = static_cast<char>(sum - byte);
  return ':' + in_digits(std::string(body) + sum) + "\r\n";
}

modbus::WireTimes WireModel::times() const {
  return kind.serial ? modbus::WireTimes{kCharacterAt9600, 50ms, 256 * kCharacterAt9600} : modbus::WireTimes();
}

// A request of 8 bytes, a reply of 13 and the gaps take 30 characters, and twice as many in ASCII.
Duration WireModel::longest_exchange() const {
  const Duration reconnection = replies_per_connection > 0 ? 2 * (redial + 4 * kLatency) : 0ms;
  return 2 * kLatency + times().character * (kind.framing == Framing::ascii ? 60 : 30) + reconnection;
}

TimePoint WireModel::free_at() const {
  return kind.serial ? world_.to_steady(busy_until_) + 4 * times().character : TimePoint::min();
}

void WireModel::sleep_until(TimePoint time) {
  while (!is_aborted_ && world_.step(world_.from_steady(time))) {
  }
}

Expected<void> WireModel::open(Millis dial_timeout) {
  const TimePoint give_up = world_.now() + (kind.dials_in ? Duration(dial_timeout) : kLatency);
  const auto is_called = [this] { return kind.dials_in && call_at() <= world_.now(); };
  while (!is_aborted_ && !is_called() && world_.now() < give_up) world_.step(std::min(give_up, call_at()));
  if (is_aborted_ || refuses_connections || (kind.dials_in && !is_called())) return failure("cannot connect");
  kind.dials_in ? take_call() : accept_call();
  return {};
}

TimePoint WireModel::call_at() const {
  const bool calls = kind.dials_in && !is_aborted_ && !refuses_connections && (!open_ || peer_has_closed_);
  return calls ? ended_at_ + redial : kNever;
}

void WireModel::accept_call() {
  ++connections;
  world_.note("connection {}", connections);
  arrived_.clear();
  replies_ = 0;
  peer_has_closed_ = closed_by_peer_ = false;
  open_ = true;
}

void WireModel::close() {
  if (open_ && !peer_has_closed_) ended_at_ = world_.now();
  open_ = false;
}

void WireModel::abort() {
  close();
  is_aborted_ = true;
}

void WireModel::reset() {
  close();
  is_aborted_ = false;
  ++resets_;
}

void WireModel::cut() {
  if (!open_ || peer_has_closed_) return;
  ended_at_ = world_.now();
  peer_has_closed_ = true;
  arrived_.clear();
}

void WireModel::recover_from_silence() {
  if (!kind.serial) close();
}

modbus::OrError<TimePoint> WireModel::send(std::string_view frame, bool /*writes*/) {
  if (!open_) return failure(modbus::Error{modbus::Error::Kind::unsent});
  const std::string body = body_in(frame);
  Fault fault = fault_for(body);
  if (fault == Fault::crash_before) throw Crash();
  if (!write_in(body)) {
    if (fault == Fault::slow_write || fault == Fault::refused_write) fault = Fault::none;
    if (fault == Fault::held_write) fault = Fault::lost_request;
  }
  const auto write = note_request(body, fault);
  if (sent) sent(body);
  busy_until_ = world_.now() + times().character * static_cast<int>(frame.size());
  if (!peer_has_closed_) {
    world_.at(busy_until_, [this, copy = std::string(frame), fault, connection = connections, write] {
      serve(copy, fault, connection, write);
    });
  }
  if (fault == Fault::crash_after) throw Crash();
  return world_.to_steady(busy_until_);
}

/// Returns a write's place in the history.
std::optional<size_t> WireModel::note_request(const std::string& body, Fault fault) {
  ++requests;
  const auto write = write_in(body);
  const auto command = std::exchange(asker, std::nullopt);
  if (world_.keeps_transcript) {
    world_.note("> {}{} {}", in_digits(body), write ? write_text(changes_of(*write)) : "",
                kFaultNames.at(static_cast<size_t>(fault)));
  }
  // Until the gateway has learnt that the device hangs up, requests are lost. Only a read with a transaction id can
  // simply be sent again.
  if (is_used_up() && (write || !kind.numbered)) world_.hinder(Hindrance::Kind::fault, world_.now());
  if (fault != Fault::none) {
    const bool is_lost_read = !write && (fault == Fault::lost_request || fault == Fault::lost_reply);
    const bool hangs_up = fault == Fault::closed_before || fault == Fault::closed_after;
    using Kind = Hindrance::Kind;
    world_.hinder(is_lost_read ? Kind::lost_read : hangs_up ? Kind::no_connection : Kind::fault, world_.now());
  }
  if (!write) return std::nullopt;
  const DeviceModel* model = find(static_cast<uint8_t>(body.front()));
  if (model == nullptr) throw BrokenPromise("no write goes to a unit that has never answered");
  world_.history.writes.push_back({world_.now(), model->index, changes_of(*write), command});
  world_.history.writes.back().is_faulty = fault != Fault::none;
  return world_.history.writes.size() - 1;
}

void WireModel::serve(const std::string& request_frame, Fault fault, unsigned connection, std::optional<size_t> write) {
  const std::string request = body_in(request_frame);
  DeviceModel* model = find(static_cast<uint8_t>(request.front()));
  if (model == nullptr || (connection == connections && is_used_up())) return;
  UnitState& state = states_[model->index];
  state.may_owe_reply = state.may_owe_reply || fault != Fault::none;
  if (fault == Fault::power_cut) model->cut_power(world_.between(500ms, 4000ms));
  if (fault == Fault::closed_before) return hang_up(0s, connection);
  if (fault == Fault::lost_request || !model->has_power() || world_.now() < state.deaf_until) return;
  if (fault == Fault::busy) {
    state.busy_until = world_.now() + world_.between(10ms, 600ms);
    world_.hinder(Hindrance::Kind::fault, state.busy_until);
  }
  const std::string reply = reply_to(request, fault, *model, write);
  if (write && reply.size() == 3 && reply[2] != 4) world_.history.writes.at(*write).is_refused = true;
  // After a lost reply without a transaction id, "no such function" may answer the earlier request, and is not
  // believed.
  if (write && reply.size() == 3 && reply[2] == 1 && !kind.numbered && state.may_owe_reply)
    world_.hinder(Hindrance::Kind::fault, world_.now());
  if (fault == Fault::power_cut_after) return model->cut_power(world_.between(500ms, 4000ms));
  if (fault == Fault::closed_after) return hang_up(0s, connection);
  if (fault == Fault::lost_reply || fault == Fault::held_write || reply.empty()) return;
  send_reply(reply, request_frame, fault, state, connection);
}

std::string WireModel::reply_to(const std::string& request, Fault fault, DeviceModel& model,
                                std::optional<size_t> write) {
  const auto exception = [&](char code) { return std::string{request[0], static_cast<char>(request[1] | 0x80), code}; };
  std::optional<std::string> reply = reply_for ? reply_for(request) : std::nullopt;
  if (world_.now() < states_[model.index].busy_until) reply = exception(6);
  if (fault == Fault::failure) reply = exception(4);
  const bool is_raw_count = write && world_.history.writes.at(*write).changes.front().target == Target::raw_count;
  if (fault == Fault::refused_write || (refuses_raw_counts && is_raw_count)) reply = exception(3);
  if (!reply) {
    // Nothing could show the gateway that a relay which cannot be read has yet to act.
    const bool is_slow = fault == Fault::slow_write && write_in(request)->address != kWriteOnlyCoil;
    const Millis delay = is_slow                      ? world_.between(5ms, kSlowestWrite)
                         : fault == Fault::held_write ? late_by.value_or(world_.between(timeout, kLongestHold))
                                                      : 0ms;
    if (is_slow) world_.hinder(Hindrance::Kind::fault, world_.now() + delay);
    reply = model.answer(request, delay, write);
  }
  return fault == Fault::failure_after ? exception(4) : *reply;
}

void WireModel::send_reply(const std::string& reply, const std::string& request_frame, Fault fault, UnitState& state,
                           unsigned connection) {
  std::string bytes = frame_for(reply, request_frame);
  if (fault == Fault::foreign_first || fault == Fault::foreign_only) {
    std::string other = reply;
    other.front() = 9;
    other.back() = static_cast<char>(other.back() ^ 0x55);
    bytes = frame_for(other, request_frame) + (fault == Fault::foreign_first ? bytes : "");
  }
  if (fault == Fault::noise) bytes = body_in(request_frame).substr(0, 2) + "\xFE" + bytes + std::string(1, '\0');
  if (fault == Fault::damaged && kind.framing != Framing::tcp) {
    bytes.at(1 + static_cast<size_t>(world_.below(static_cast<int>(bytes.size()) - 3))) ^= 1;
  }
  const bool late = fault == Fault::late || fault == Fault::late_and_deaf;
  const Duration on_the_wire = times().character * static_cast<int>(bytes.size());
  state.working_until = std::max(world_.now(), state.working_until) + kLatency + on_the_wire +
                        (late ? late_by.value_or(world_.between(timeout, 8 * timeout)) : 0ms);
  if (fault == Fault::late_and_deaf) state.deaf_until = state.working_until;
  deliver(bytes, state.working_until - world_.now(), connection);
  if (fault == Fault::doubled) {
    state.working_until += on_the_wire + world_.between(0ms, 20ms);
    deliver(bytes, state.working_until - world_.now(), connection);
  }
  if (late) world_.hinder(Hindrance::Kind::fault, state.working_until);
  if (connection == connections && ++replies_ == replies_per_connection) {
    hang_up(state.working_until - world_.now() + world_.between(0ms, 2ms), connection);
  }
}

void WireModel::deliver(std::string bytes, Duration delay, unsigned connection) {
  world_.after(delay, [this, bytes = std::move(bytes), connection, resets = resets_] {
    // A converter passes what its serial line says to whichever connection it has by then.
    if (resets != resets_ || peer_has_closed_ || (connection != connections && kind.framing == Framing::tcp)) return;
    if (world_.keeps_transcript)
      world_.note("< {}", kind.framing == Framing::ascii ? printable(bytes) : in_digits(bytes));
    busy_until_ = std::max(busy_until_, world_.now());
    arrived_ += bytes;
  });
}

void WireModel::hang_up(Duration delay, unsigned connection) {
  world_.after(delay, [this, connection] {
    if (connection != connections || !open_ || peer_has_closed_) return;
    world_.note("the other side closes");
    ended_at_ = world_.now();
    peer_has_closed_ = true;
  });
}

std::string_view WireModel::receive(TimePoint until) {
  while (open_ && arrived_.empty() && !peer_has_closed_ && world_.step(world_.from_steady(until))) {
  }
  if (!open_) return {};
  if (arrived_.empty() && peer_has_closed_) {
    closed_by_peer_ = true;
    open_ = false;
  }
  // Bytes come in pieces of any size.
  const size_t size = arrived_.size() > 1 && world_.one_in(4)
                          ? 1 + static_cast<size_t>(world_.below(static_cast<int>(arrived_.size())))
                          : arrived_.size();
  taken_.assign(arrived_, 0, size);
  arrived_.erase(0, size);
  return taken_;
}

void WireModel::end_request(modbus::RequestEnd end, bool wrote) {
  if (wrote && end == modbus::RequestEnd::silence && !kind.serial) close();
}

}  // namespace io2mqtt::polling::model
