#include "link/directory.hpp"

#include <algorithm>

#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt {
namespace {

constexpr size_t kRefusalsKept = 256;
constexpr auto kRefusalLogInterval = 1h;
constexpr unsigned kRefusalLinesAMinute = 60;

template <class Key>
void tally(std::map<Key, size_t>& counts, const Key& key, bool adding) {
  if (adding) {
    ++counts[key];
  } else if (--counts.at(key) == 0) {
    counts.erase(key);
  }
}

}  // namespace

void Directory::add(const ModuleSpec& spec, bool nameless, const std::shared_ptr<Link>& link) {
  const std::scoped_lock lock(mutex_);
  Entry& entry = entries_[std::get<DialIn>(spec.route)];
  entry.link = link;
  entry.nameless[spec.name] = nameless;
  count(spec, true);
}

void Directory::remove(const ModuleSpec& spec) {
  const std::scoped_lock lock(mutex_);
  const auto& route = std::get<DialIn>(spec.route);
  auto& modules = entries_.at(route).nameless;
  modules.erase(spec.name);
  if (modules.empty()) entries_.erase(route);
  count(spec, false);
}

void Directory::count(const ModuleSpec& spec, bool adding) {
  const auto& route = std::get<DialIn>(spec.route);
  if (spec.unit_id) tally(unit_ids_, *spec.unit_id, adding);
  if (route.serial_number) tally(hosts_of_serial_numbers_, route.host, adding);
  tally(timeouts_, spec.timing.timeout, adding);
  tally(delays_, spec.connect_delay, adding);
}

Directory::Approach Directory::approach(const ListenerConfig& listener, const IpAddress& peer) const {
  const std::scoped_lock lock(mutex_);
  Approach approach{.timeout = timeouts_.empty() ? Timing().timeout : timeouts_.rbegin()->first,
                    .delay = delays_.empty() ? 0ms : delays_.begin()->first};
  if (const auto by_host = entries_.find({std::nullopt, peer}); by_host != entries_.end()) {
    if (!hosts_of_serial_numbers_.contains(peer) && !hosts_of_serial_numbers_.contains(std::nullopt)) return approach;
    const auto& modules = by_host->second.nameless;
    approach.may_be_nameless = std::any_of(modules.begin(), modules.end(), [](const auto& one) { return one.second; });
  }
  approach.unit_ids = {listener.unit_id};
  for (const auto& [unit_id, modules] : unit_ids_) {
    if (unit_id != listener.unit_id) approach.unit_ids.push_back(unit_id);
  }
  return approach;
}

Expected<Directory::Match> Directory::match(const IpAddress& peer, std::optional<uint32_t> serial_number) const {
  const std::scoped_lock lock(mutex_);
  std::string why_not;
  for (const DialIn& route : {DialIn{serial_number, peer}, DialIn{serial_number, {}}, DialIn{{}, peer}}) {
    const auto entry = entries_.find(route);
    if (entry == entries_.end()) continue;
    const std::string& name = entry->second.nameless.begin()->first;
    const auto twin = route.host ? twins_.end() : twins_.find(*serial_number);
    if (twin == twins_.end() || twin->second == peer) return Match{route, entry->second.link, name};
    why_not = fmt::format(
        "two modules have reported the serial number of {}; give its \"dial_in\" a \"host\" too, or "
        "take the other module away and reload",
        quote(name));
  }
  return failure(why_not);
}

void Directory::note_twins(uint32_t serial_number, const IpAddress& first, const IpAddress& second) {
  const std::scoped_lock lock(mutex_);
  twins_.try_emplace(serial_number, first == second ? std::nullopt : std::optional(first));
}

void Directory::forget_twins() {
  const std::scoped_lock lock(mutex_);
  twins_.clear();
}

void Directory::turn_away(Refusal refusal, TimePoint now) {
  const std::scoped_lock lock(mutex_);
  const auto known = std::find_if(turned_away_.begin(), turned_away_.end(), [&](const TurnedAway& other) {
    return other.refusal.host == refusal.host && other.refusal.serial_number == refusal.serial_number;
  });
  TurnedAway latest{std::move(refusal), now - kRefusalLogInterval};
  if (known != turned_away_.end()) {
    latest.logged = known->logged;
    turned_away_.erase(known);
  } else if (turned_away_.size() == kRefusalsKept) {
    // Port scanners make room before modules do.
    const auto nameless = std::find_if(turned_away_.begin(), turned_away_.end(),
                                       [](const TurnedAway& other) { return other.refusal.model.empty(); });
    turned_away_.erase(nameless == turned_away_.end() ? turned_away_.begin() : nameless);
  }
  if (now >= log_budget_renewed_ + 1min) {
    log_budget_renewed_ = now;
    log_budget_ = kRefusalLinesAMinute;
  }
  if (now >= latest.logged + kRefusalLogInterval && log_budget_ > 0) {
    --log_budget_;
    latest.logged = now;
    const Refusal& told = latest.refusal;
    log::warning("dial-in: turned away {} from {}: {}{}",
                 told.model.empty()
                     ? "a caller"
                     : fmt::format("{} with serial number {}", told.model, told.serial_number.value_or(0)),
                 told.host, told.reason, told.entry.empty() ? "" : "; this would admit it: " + told.entry);
  }
  turned_away_.push_back(std::move(latest));
}

void Directory::welcome(const IpAddress& peer, std::optional<uint32_t> serial_number) {
  const std::scoped_lock lock(mutex_);
  const std::string host = peer.text();
  std::erase_if(turned_away_, [&](const TurnedAway& other) {
    return other.refusal.host == host && (!other.refusal.serial_number || other.refusal.serial_number == serial_number);
  });
}

std::vector<Refusal> Directory::refusals() const {
  const std::scoped_lock lock(mutex_);
  std::vector<Refusal> refusals;
  refusals.reserve(turned_away_.size());
  for (const TurnedAway& one : turned_away_) refusals.push_back(one.refusal);
  return refusals;
}

}  // namespace io2mqtt
