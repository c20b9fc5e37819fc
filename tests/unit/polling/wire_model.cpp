#include "polling/wire_model.hpp"

#include <fmt/format.h>

namespace io2mqtt::polling::model {
namespace {

constexpr Duration kLatency = 3ms;
constexpr Duration kCharacterAt9600 = 1042us;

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

}  // namespace

WireModel::WireModel(World& world, WireKind wire_kind, int unit_count)
    : kind(wire_kind), world_(world), states_(static_cast<size_t>(unit_count)) {
  for (int unit = 1; unit <= unit_count; ++unit) devices.emplace_back(world, static_cast<uint8_t>(unit));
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

Expected<void> WireModel::open(Millis /*dial_timeout*/) {
  world_.run_until(now() + kLatency);
  if (refuses_connections) return failure("cannot connect");
  ++connections;
  world_.note("connection {}", connections);
  arrived_.clear();
  peer_has_closed_ = closed_by_peer_ = false;
  open_ = true;
  return {};
}

void WireModel::reset() {
  open_ = false;
  ++resets_;
}

modbus::OrError<TimePoint> WireModel::send(std::string_view frame, bool /*writes*/) {
  if (!open_) return failure(modbus::Error{modbus::Error::Kind::unsent});
  const std::string body = body_in(frame);
  const Fault fault = fault_for(body);
  if (fault == Fault::crash_before) throw Crash();
  ++requests;
  if (world_.keeps_transcript) world_.note("> {} (fault {})", in_digits(body), static_cast<int>(fault));
  if (sent) sent(body);
  busy_until_ = now() + times().character * static_cast<int>(frame.size());
  if (!peer_has_closed_) {
    world_.at(busy_until_,
              [this, copy = std::string(frame), fault, connection = connections] { serve(copy, fault, connection); });
  }
  if (fault == Fault::crash_after) throw Crash();
  return busy_until_;
}

void WireModel::serve(const std::string& request_frame, Fault fault, unsigned connection) {
  const std::string request = body_in(request_frame);
  const auto unit = static_cast<uint8_t>(request.front());
  DeviceModel& model = device(unit);
  UnitState& state = states_.at(unit - 1U);
  const Duration outage = world_.between(500ms, 4000ms);
  if (fault == Fault::power_cut) model.cut_power(outage);
  if (fault == Fault::closed_before) return hang_up(0s, connection);
  if (fault == Fault::lost_request || !model.has_power() || now() < state.deaf_until) return;
  if (fault == Fault::busy) state.busy_until = now() + world_.between(10ms, 600ms);

  const auto exception = [&](char code) { return std::string{request[0], static_cast<char>(request[1] | 0x80), code}; };
  std::optional<std::string> reply = reply_for ? reply_for(request) : std::nullopt;
  if (now() < state.busy_until) reply = exception(6);
  if (fault == Fault::failure) reply = exception(4);
  if (!reply) reply = model.answer(request, fault == Fault::slow_write ? world_.between(5ms, 150ms) : 0ms);
  if (fault == Fault::failure_after) reply = exception(4);
  if (fault == Fault::power_cut_after) return model.cut_power(outage);
  if (fault == Fault::closed_after) return hang_up(0s, connection);
  if (fault == Fault::lost_reply || reply->empty()) return;

  std::string bytes = frame_for(*reply, request_frame);
  if (fault == Fault::foreign_first || fault == Fault::foreign_only) {
    std::string other = *reply;
    other.front() = 9;
    other.back() = static_cast<char>(other.back() ^ 0x55);
    bytes = frame_for(other, request_frame) + (fault == Fault::foreign_first ? bytes : "");
  }
  if (fault == Fault::noise) bytes = request.substr(0, 2) + "\xFE" + bytes + std::string(1, '\0');
  if (fault == Fault::damaged && kind.framing != Framing::tcp) {
    bytes.at(1 + static_cast<size_t>(world_.below(static_cast<int>(bytes.size()) - 3))) ^= 1;
  }
  const bool late = fault == Fault::late || fault == Fault::late_and_deaf;
  const Duration on_the_wire = times().character * static_cast<int>(bytes.size());
  state.working_until = std::max(now(), state.working_until) + kLatency + on_the_wire +
                        (late ? late_by.value_or(world_.between(timeout, 8 * timeout)) : 0ms);
  if (fault == Fault::late_and_deaf) state.deaf_until = state.working_until;
  deliver(bytes, state.working_until - now(), connection);
  if (fault == Fault::doubled) {
    state.working_until += on_the_wire + world_.between(0ms, 20ms);
    deliver(bytes, state.working_until - now(), connection);
  }
  if (closes_after_each_reply) hang_up(state.working_until - now() + world_.between(0ms, 2ms), connection);
}

void WireModel::deliver(std::string bytes, Duration delay, unsigned connection) {
  world_.after(delay, [this, bytes = std::move(bytes), connection, resets = resets_] {
    // A converter passes what its serial line says to whichever connection it has by then.
    if (resets != resets_ || peer_has_closed_ || (connection != connections && kind.framing == Framing::tcp)) return;
    if (world_.keeps_transcript)
      world_.note("< {}", kind.framing == Framing::ascii ? bytes.substr(0, bytes.size() - 2) : in_digits(bytes));
    busy_until_ = std::max(busy_until_, now());
    arrived_ += bytes;
  });
}

void WireModel::hang_up(Duration delay, unsigned connection) {
  world_.after(delay, [this, connection] {
    if (connection != connections) return;
    world_.note("the other side closes");
    peer_has_closed_ = true;
  });
}

std::string_view WireModel::receive(TimePoint until) {
  while (open_ && arrived_.empty() && !peer_has_closed_ && world_.step(until)) {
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
  if (wrote && end == modbus::RequestEnd::silence && !kind.serial) open_ = false;
}

}  // namespace io2mqtt::polling::model
