#include "bridge/conversation.hpp"

#include <algorithm>

#include "modbus/rtu.hpp"
#include "serial/bridge_queue.hpp"

namespace io2mqtt::bridge {
namespace {

using Role = serial::Guess::Role;

constexpr size_t kMostStarts = 4;
constexpr size_t kMostRequests = 32;
constexpr size_t kMostUnrepeated = 64 << 10;

bool has_request_shape(std::string_view frame) {
  const size_t size = modbus::rtu::body_of(frame).size();
  return modbus::unit_of(frame) != modbus::kBroadcast && modbus::function_of(frame) < modbus::kExceptionBit &&
         modbus::request_size(frame).value_or(size) == size;
}

/// The reply to the request, if the bytes begin with it. A transceiver may put a zero before it.
std::optional<std::string_view> leading_reply(std::string_view request, std::string_view bytes) {
  bytes.remove_prefix(std::min(bytes.find_first_not_of('\0'), bytes.size()));
  if (bytes.size() < 4 || modbus::unit_of(bytes) != modbus::unit_of(request)) return std::nullopt;
  if (!modbus::has_shape_for(modbus::rtu::body_of(request), bytes)) return std::nullopt;
  const auto reply = modbus::rtu::find_reply(request, bytes, true);
  if (!reply || reply->data() != bytes.data()) return std::nullopt;
  // A write of another value to the same register has the shape of a reply too.
  const bool is_other_write =
      modbus::request_size(*reply) == 6 && modbus::may_equal_its_reply(*reply) && reply != request;
  return is_other_write ? std::nullopt : reply;
}

}  // namespace

std::vector<Conversation::Piece> Conversation::cut(Side& speaker, Side& other, std::string_view bytes, TimePoint now) {
  // A request may wait for the line, and then for its reply.
  const TimePoint oldest = now - serial::kLongestWait - 2 * timeout_;
  std::erase_if(other.requests, [&](const Request& request) { return request.time < oldest; });
  std::vector<Piece> pieces;
  for (; !bytes.empty(); bytes.remove_prefix(pieces.back().bytes.size())) {
    Piece& piece = pieces.emplace_back(next_piece(speaker, other, bytes, now));
    const bool answers = piece.guess.role == Role::reply;
    if (is_repeat(speaker, other, piece.bytes, now)) piece.guess.role = Role::reply;
    // What follows a reply is a new request, even if it is the same bytes.
    if (answers) speaker.unrepeated.clear();
    if (piece.guess.role == Role::request) speaker.requests.push_back({piece.guess.frame, now});
    if (speaker.requests.size() > kMostRequests) speaker.requests.pop_front();
    speaker.spoke_at = now;
  }
  return pieces;
}

Conversation::Piece Conversation::next_piece(Side& speaker, Side& other, std::string_view bytes, TimePoint now) {
  std::deque<std::string>& starts = speaker.starts;
  std::erase_if(starts, [](const std::string& start) { return start.size() > modbus::rtu::kMaxFrame; });
  // A frame may begin after a pause, and less likely once the other side has spoken. The likelier places are kept.
  const bool follows_pause = now - speaker.spoke_at >= pause_;
  while (follows_pause && starts.size() > kMostStarts - 2) starts.pop_front();
  if (starts.empty() || follows_pause || other.spoke_at >= speaker.spoke_at || modbus::rtu::is_frame(bytes)) {
    starts.resize(std::min(starts.size(), kMostStarts - 1));
    starts.emplace_back();
  }

  for (std::string& start : starts) {
    const size_t known = start.size();
    start += bytes.substr(0, 2 * modbus::rtu::kMaxFrame);
    const auto asked = std::ranges::find_if(
        other.requests, [&](const Request& request) { return leading_reply(request.frame, start).has_value(); });
    const bool answers = asked != other.requests.end();
    const auto frame = answers ? leading_reply(asked->frame, start) : modbus::rtu::find_request(start, true);
    const size_t end = frame ? static_cast<size_t>(frame->data() - start.data()) + frame->size() : 0;
    // A request whose CRC ends with a zero has a good CRC without that byte too.
    if (end <= known || (!answers && modbus::request_size(*frame) > frame->size() - 2)) continue;
    const Role role = answers ? Role::reply : has_request_shape(*frame) ? Role::request : Role::unknown;
    Piece piece{bytes.substr(0, end - known), {role, std::string(*frame)}};
    starts.clear();
    return piece;
  }
  return {bytes};
}

/// Whether the bytes only say back what the other side has just said, as the far end of a tunnel does if it echoes.
bool Conversation::is_repeat(Side& speaker, Side& other, std::string_view bytes, TimePoint now) const {
  const bool repeats = now - other.spoke_at < timeout_ && other.unrepeated.starts_with(bytes);
  // A device may say a command back before it answers. The same command again is then no repeat of that answer.
  if (!repeats && bytes.starts_with(other.unrepeated)) bytes.remove_prefix(other.unrepeated.size());
  other.unrepeated.erase(0, repeats ? bytes.size() : std::string::npos);
  if (now - speaker.spoke_at >= timeout_ || speaker.unrepeated.size() > kMostUnrepeated) speaker.unrepeated.clear();
  if (!repeats) speaker.unrepeated += bytes;
  return repeats;
}

}  // namespace io2mqtt::bridge
