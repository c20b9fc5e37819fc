#include "dial_in/admission.hpp"

#include <fmt/format.h>

#include "util/json.hpp"
#include "util/text.hpp"

namespace io2mqtt::dial_in {
namespace {

constexpr const char* kDidNotIdentify =
    "it did not say what it is; check the listener's unit_id and framing, or configure it with its host and a model";
constexpr size_t kLongestGreetingShown = 64;

/// Such as n7222-20417.
std::string name_for(const Identity& identity) {
  return fmt::format("{}-{}", plain_word(identity.name), identity.serial_number);
}

std::optional<uint32_t> serial_number_of(const Caller& caller) {
  if (!caller.identity || caller.identity->serial_number == 0) return std::nullopt;
  return caller.identity->serial_number;
}

DialIn route_of(const Caller& caller) { return {serial_number_of(caller), caller.call.peer, caller.greeting}; }

/// As the configuration takes it.
std::string greeting_text(std::string_view bytes) {
  const std::string_view line = bytes.substr(0, bytes.find_last_not_of("\r\n") + 1);
  if (!line.empty() && printable(line) == line && !line.starts_with("hex:")) return std::string(line);
  std::string text = "hex:";
  for (const char byte : bytes) text += fmt::format("{:02X}", static_cast<uint8_t>(byte));
  return text;
}

}  // namespace

void Admission::decide(Caller caller) {
  // The address alone must not decide for a module that was merely slow to give its serial number.
  if (caller.withheld_identity) return turn_away(caller, kDidNotIdentify, true);
  const auto match = registry_.match(route_of(caller));
  const bool admits = !match && match.error().empty() && caller.call.listener->accept_any && serial_number_of(caller);
  const auto held = std::make_shared<Caller>(std::move(caller));
  admits ? admit(held) : connect(held, "");
}

void Admission::admit(const CallerPtr& caller) {
  const auto on_loop =
      guard_.guard([this, caller](const Expected<void>& added) { connect(caller, added ? "" : added.error()); });
  admit_({.name = name_for(*caller->identity),
          .route = DialIn{serial_number_of(*caller)},
          .unit_id = caller->call.unit_id},
         [&context = context_, on_loop](Expected<void> added) {
           net::post(context, [on_loop, added = std::move(added)] { on_loop(added); });
         });
}

void Admission::connect(const CallerPtr& caller, const std::string& not_admitted) {
  const auto serial_number = serial_number_of(*caller);
  const auto match = registry_.match(route_of(*caller));
  if (!match) {
    const std::string& reason = not_admitted.empty() ? match.error() : not_admitted;
    const char* unknown = serial_number      ? "it is not in \"modules\""
                          : caller->identity ? "serial number 0 identifies no module"
                                             : kDidNotIdentify;
    return turn_away(*caller, reason.empty() ? unknown : reason, !serial_number || !reason.empty());
  }
  link::NetworkLink* const link = links_.find(match->route);
  if (link == nullptr) return;
  link->offer({caller->call, std::move(caller->socket), std::move(caller->unanswered),
               guard_.guard([this, caller, match = *match](const Expected<void, link::Call>& taken) {
                 if (!taken) return refuse_twin(*caller, match, taken.error());
                 refusals_.remove(caller->call.peer.text(), serial_number_of(*caller));
               })});
}

void Admission::refuse_twin(const Caller& caller, const DialInRegistry::Match& match, const link::Call& first) {
  const DialIn& route = match.route;
  if (!route.host) registry_.note_twins(route, first.peer, caller.call.peer);
  turn_away(caller,
            fmt::format("{} is already connected from {} with the same {}, and still answers; two modules must differ "
                        "in serial number, greeting or host, and \"dial_in\" must name what differs",
                        quote(match.name), first.peer.text(),
                        route.serial_number      ? "serial number"
                        : route.greeting.empty() ? "host"
                                                 : "greeting"),
            true);
}

void Admission::turn_away(const Caller& caller, const std::string& reason, bool needs_host) {
  const link::Call& call = caller.call;
  const auto serial_number = serial_number_of(caller);
  Json entry{{"name", caller.identity ? name_for(*caller.identity) : "new-module"}, {"dial_in", Json::object()}};
  if (serial_number) entry["dial_in"]["serial_number"] = *serial_number;
  if (needs_host) entry["dial_in"]["host"] = call.peer.text();
  if (!serial_number && !caller.first_bytes.empty() && caller.first_bytes.size() <= kLongestGreetingShown) {
    entry["dial_in"]["greeting"] = greeting_text(caller.first_bytes);
  }
  if (call.unit_id != call.listener->unit_id) entry["unit_id"] = call.unit_id;
  const Instant now = Instant::now();
  refusals_.add(
      {now.wall, call.peer.text(), caller.identity ? caller.identity->name : "", serial_number, reason, to_text(entry)},
      now.steady);
}

}  // namespace io2mqtt::dial_in
