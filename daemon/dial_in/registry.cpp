#include "dial_in/registry.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "util/text.hpp"

namespace io2mqtt::dial_in {

void DialInRegistry::add(const ModuleSpec& spec, const Catalog& catalog) {
  const auto* route = std::get_if<DialIn>(&spec.route);
  if (route == nullptr) return;
  const Profile* profile = catalog.by_model(spec.model);
  Entry& entry = entries_.try_emplace(*route, Entry{spec.name}).first->second;
  entry.nameless = entry.nameless || (profile != nullptr && profile->identity.empty());
  if (spec.unit_id) unit_ids_.insert(*spec.unit_id);
  if (route->serial_number) with_serial_numbers_.insert({std::nullopt, route->host, route->greeting});
  if (!route->greeting.empty()) {
    greetings_.insert(route->greeting);
    hosts_with_greetings_.insert(route->host);
  }
  if (!timing_) timing_ = Approach{.delay = spec.connect_delay};
  timing_->timeout = std::max(timing_->timeout, spec.timing.timeout);
  timing_->delay = std::min(timing_->delay, spec.connect_delay);
  timing_->gap = std::max(timing_->gap, spec.timing.gap);
  timing_->check_transaction_id = timing_->check_transaction_id && spec.check_transaction_id;
}

bool DialInRegistry::expects_greeting(const IpAddress& peer) const {
  return hosts_with_greetings_.contains(peer) || hosts_with_greetings_.contains(std::nullopt);
}

// Only all of the bytes will do. Otherwise a modem that says "well10" would pass for "well1".
std::string DialInRegistry::greeting_in(std::string_view bytes) const {
  constexpr std::string_view padding("\r\n \0", 4);
  for (; !bytes.empty(); bytes.remove_suffix(1)) {
    if (greetings_.contains(bytes)) return std::string(bytes);
    if (padding.find(bytes.back()) == std::string_view::npos) break;
  }
  return {};
}

bool DialInRegistry::may_continue(std::string_view bytes) const {
  const auto next = greetings_.upper_bound(bytes);
  return next != greetings_.end() && next->starts_with(bytes);
}

std::vector<DialIn> DialInRegistry::routes_for(const DialIn& caller) {
  std::vector<DialIn> routes;
  for (const auto& serial_number : {caller.serial_number, std::optional<uint32_t>()}) {
    for (const std::string& greeting : {caller.greeting, std::string()}) {
      routes.push_back({serial_number, caller.host, greeting});
      routes.push_back({serial_number, std::nullopt, greeting});
    }
  }
  return routes;
}

DialInRegistry::Approach DialInRegistry::approach(const ListenerConfig& listener, const IpAddress& peer,
                                                  const std::string& greeting) const {
  Approach approach = timing_.value_or(Approach{.timeout = Timing().timeout});
  const auto routes = routes_for({std::nullopt, peer, greeting});
  const auto known = std::ranges::find_if(routes, [&](const DialIn& route) { return entries_.contains(route); });
  if (known != routes.end()) {
    const bool number_decides = std::ranges::any_of(routes, [&](const DialIn& route) {
      return route.greeting == known->greeting && with_serial_numbers_.contains(route);
    });
    if (!number_decides) return approach;
    approach.may_be_nameless = entries_.at(*known).nameless;
  }
  approach.unit_ids = {listener.unit_id};
  for (const uint8_t unit_id : unit_ids_) {
    if (unit_id != listener.unit_id) approach.unit_ids.push_back(unit_id);
  }
  return approach;
}

Expected<DialInRegistry::Match> DialInRegistry::match(const DialIn& caller) const {
  std::string why_not;
  for (const DialIn& route : routes_for(caller)) {
    const auto entry = entries_.find(route);
    if (entry == entries_.end()) continue;
    const auto twin = twins_.find(route);
    if (twin == twins_.end() || twin->second == caller.host) return Match{route, entry->second.name};
    why_not = fmt::format(
        "two modules have reported the {} of {}; give its \"dial_in\" a \"host\" too, or take the other module away "
        "and reload",
        route.serial_number ? "serial number" : "greeting", quote(entry->second.name));
  }
  return failure(why_not);
}

void DialInRegistry::note_twins(const DialIn& route, const IpAddress& first, const IpAddress& second) {
  twins_.try_emplace(route, first == second ? std::nullopt : std::optional(first));
}

}  // namespace io2mqtt::dial_in
