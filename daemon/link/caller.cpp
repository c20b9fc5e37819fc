#include "link/caller.hpp"

#include <algorithm>
#include <thread>

#include "link/link_threads.hpp"
#include "link/socket_wire.hpp"
#include "util/json.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt {
namespace {

constexpr const char* kDidNotIdentify =
    "it did not say what it is; check the listener's unit_id and framing, or configure it with its host and a model";

/// Asks each unit id in turn, and sets `call.unit_id` to the one that answers.
std::optional<Identity> identify_caller(Wire& wire, const Directory::Approach& approach, const Catalog& catalog,
                                        Call& call, TimePoint deadline) {
  if (approach.unit_ids.empty()) return std::nullopt;
  std::this_thread::sleep_for(approach.delay);
  // With many unit ids to try, each gets less time, so that all are tried before the deadline.
  const Millis share = kLongestIdentification / static_cast<int>(approach.unit_ids.size() + 1);
  for (;;) {
    bool conclusive = true;
    for (const uint8_t unit_id : approach.unit_ids) {
      if (!wire.is_open() || Clock::now() >= deadline) return std::nullopt;
      const bool likeliest = unit_id == approach.unit_ids.front();
      const auto identity =
          read_identity(wire, {unit_id, likeliest ? approach.timeout : std::min(approach.timeout, share)}, catalog);
      if (identity) {
        call.unit_id = unit_id;
        return *identity;
      }
      // Silence is an answer from a device that has no identity to give; a greeting in the way never is.
      const auto& cause = identity.error().cause;
      if (cause && (cause->kind == WireError::Kind::garbled || !approach.may_be_nameless)) conclusive = false;
    }
    if (conclusive) return std::nullopt;
    std::this_thread::sleep_for(100ms);
  }
}

/// Such as n7222-20417.
std::string name_for(const Identity& identity) {
  return fmt::format("{}-{}", plain_word(identity.name), identity.serial_number);
}

/// One call, from its identification on.
class Caller {
 public:
  Caller(const Reception& reception, Call call, std::optional<Identity> identity)
      : reception_(reception), call_(std::move(call)), identity_(std::move(identity)) {
    if (identity_ && identity_->serial_number != 0) serial_number_ = identity_->serial_number;
  }

  /// The link that this thread now holds, or null.
  std::shared_ptr<Link> find_link(const Directory::Approach& approach) {
    // The address alone must not decide for a module that was merely slow to give its serial number.
    if (!identity_ && !approach.unit_ids.empty() && !approach.may_be_nameless) {
      turn_away(kDidNotIdentify, true);
      return nullptr;
    }
    auto match = reception_.directory.match(call_.peer, serial_number_);
    if (!match && match.error().empty() && call_.listener->accept_any && serial_number_) {
      const auto admitted = reception_.handlers.admit(
          {.name = name_for(*identity_), .route = DialIn{serial_number_, {}}, .unit_id = call_.unit_id});
      match = reception_.directory.match(call_.peer, serial_number_);
      if (!match && !admitted) match = failure(admitted.error());
    }
    if (!match) {
      const char* unknown = serial_number_ ? "it is not in \"modules\""
                            : identity_    ? "serial number 0 identifies no module"
                                           : kDidNotIdentify;
      turn_away(match.error().empty() ? unknown : match.error(), !serial_number_ || !match.error().empty());
      return nullptr;
    }
    if (const auto claimed = match->link->claim(call_); !claimed) {
      if (claimed.error().listener) refuse_twin(*match, claimed.error());
      return nullptr;
    }
    reception_.directory.welcome(call_.peer, serial_number_);
    return match->link;
  }

 private:
  void refuse_twin(const Directory::Match& match, const Call& first) {
    if (!match.route.host) reception_.directory.note_twins(*serial_number_, first.peer, call_.peer);
    turn_away(fmt::format("{} is already connected from {} with the same {}, and still answers; two modules must "
                          "differ in serial number or in host, and \"dial_in\" must name what differs",
                          quote(match.name), first.peer.text(), match.route.serial_number ? "serial number" : "host"),
              true);
  }

  void turn_away(const std::string& reason, bool needs_host) {
    Json entry{{"name", identity_ ? name_for(*identity_) : "new-module"}, {"dial_in", Json::object()}};
    if (serial_number_) entry["dial_in"]["serial_number"] = *serial_number_;
    if (needs_host) entry["dial_in"]["host"] = call_.peer.text();
    if (call_.unit_id != call_.listener->unit_id) entry["unit_id"] = call_.unit_id;
    const Instant now = Instant::now();
    reception_.directory.turn_away(
        {now.wall, call_.peer.text(), identity_ ? identity_->name : "", serial_number_, reason, to_text(entry)},
        now.steady);
  }

  const Reception& reception_;
  Call call_;
  std::optional<Identity> identity_;
  std::optional<uint32_t> serial_number_;
};

/// Not inlined, so that its locals do not lie under the link's for as long as the call lasts: a page for each module.
[[gnu::noinline]] std::shared_ptr<Link> find_link_of(Wire& wire, const Reception& reception, Call call,
                                                     Ticket& ticket) {
  const auto approach = reception.directory.approach(*call.listener, call.peer);
  auto identity =
      identify_caller(wire, approach, reception.layouts->catalog(), call, ticket.arrived + kLongestIdentification - 1s);
  if (ticket.settled.exchange(true) || !wire.is_open()) return nullptr;
  return Caller(reception, std::move(call), std::move(identity)).find_link(approach);
}

}  // namespace

void answer_call(const Reception& reception, Call call, Ticket& ticket) {
  Fd socket = leave_descriptor_table_with(ticket.descriptor);
  ticket.adopted = true;
  const auto wire = std::make_shared<SocketWire>(call.listener->framing, [&]() -> Expected<Fd> {
    if (!socket) return failure("the gateway is out of descriptors; raise its limit of open files");
    return check_descriptor_room(socket.get()).map([&] { return std::move(socket); });
  });
  if (const auto opened = wire->open(); !opened) {
    ticket.settled = true;
    reception.directory.turn_away({.time = Instant::now().wall, .host = call.peer.text(), .reason = opened.error()},
                                  Clock::now());
    return;
  }

  if (const auto link = find_link_of(*wire, reception, std::move(call), ticket)) link->answer(wire);
  wire->close();
}

}  // namespace io2mqtt
