#include "service/explorer.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <set>
#include <system_error>

#include "explore/documents.hpp"
#include "service/link_reader.hpp"
#include "util/log.hpp"

namespace io2mqtt::service {
namespace {

using Action = web::ExploreRequest::Action;

constexpr size_t kMostThreads = 8;
constexpr size_t kMostFindings = 2000;
constexpr size_t kMostNotes = 50;
/// A read may take three requests, and HTTP clients do not wait for ever.
constexpr Millis kLongestExploreTimeout = 3s;

web::Response bad_query(std::string_view why) { return web::error_response(400, "bad_request", why); }

/// What polling has learnt about a module.
explore::Finding finding_of(const Module& module, const explore::Site& site) {
  const auto status = module.snapshot().status;
  explore::Finding finding{
      .unit_id = status->unit_id, .framing = polling::target_of(module.spec).framing, .module = module.spec.name};
  if (status->identity) finding.describe(*status->identity, *site.catalog);
  if (status->layout && site.catalog->by_model(status->layout->model) != nullptr) finding.model = status->layout->model;
  return finding;
}

}  // namespace

/// How far a scan is, and what it has found. For any thread.
class Explorer::ScanRecord {
 public:
  explicit ScanRecord(const Place& place) : query_(place.query), bus_(place.holding), site_{.buses = place.site.buses} {
    const explore::Query& query = place.query;
    if (query.range) json_["range"] = query.range->text();
    if (query.range) json_["port"] = query.port;
    if (query.is_serial()) json_[bus_.has_link ? "bus" : "device"] = bus_.has_link ? bus_.bus : query.device;
    for (const ModuleSpec& module : place.site.modules) taken_.insert(module.name);
  }

  std::stop_source& stop() { return stop_; }

  explore::ScanHandlers handlers() {
    return {.progress =
                [this](const explore::Progress& progress) {
                  const std::scoped_lock lock(mutex_);
                  json_.update({{"done", progress.done},
                                {"total", progress.total},
                                {"left_s", progress.left.count()},
                                {"trying", progress.trying}});
                  return !stop_.stop_requested() && json_["found"].size() < kMostFindings;
                },
            .found =
                [this](const explore::Finding& finding) {
                  const std::scoped_lock lock(mutex_);
                  if (finding.line && bus_.bus.empty()) {
                    bus_ = explore::new_bus(finding, site_);
                    json_["bus_entry"] = explore::bus_entry_json(bus_, query_);
                  }
                  Json found = explore::finding_json(finding);
                  if (finding.module.empty()) found["entry"] = explore::entry_json(finding, query_.port, bus_, taken_);
                  json_["found"].push_back(std::move(found));
                },
            .note =
                [this](const std::string& note) {
                  const std::scoped_lock lock(mutex_);
                  if (json_["notes"].size() < kMostNotes) json_["notes"].push_back(note);
                }};
  }

  void end(Expected<void> result) {
    const std::scoped_lock lock(mutex_);
    if (json_["done"] != json_["total"] && json_["found"].size() >= kMostFindings) {
      result = failure(fmt::format("it ends at {} devices; scan a smaller range for the rest", kMostFindings));
    }
    json_["state"] = stop_.stop_requested() ? "stopped" : result ? "done" : "failed";
    if (json_["state"] == "failed") json_["error"] = result.error();
  }

  bool is_running() const {
    const std::scoped_lock lock(mutex_);
    return json_.at("state") == "running";
  }

  std::string text() const {
    const std::scoped_lock lock(mutex_);
    return to_text(json_);
  }

 private:
  std::stop_source stop_;
  mutable std::mutex mutex_;
  explore::Query query_;
  explore::Holding bus_;
  explore::Site site_;
  std::set<std::string> taken_;
  Json json_{{"state", "running"},
             {"started", rfc3339(Instant::now().wall)},
             {"done", 0},
             {"total", 0},
             {"left_s", 0},
             {"trying", ""},
             {"found", Json::array()},
             {"notes", Json::array()}};
};

void Explorer::set_config(const Config& config) {
  const std::scoped_lock lock(mutex_);
  buses_ = config.buses;
  catalog_ = config.catalog;
  // A scan must not keep a port from the bus that has now been given it.
  if (scan_ && !scanned_device_.empty() &&
      explore::Site{.buses = buses_}.bus_of({.device = scanned_device_}) != nullptr) {
    scan_->stop().request_stop();
  }
}

void Explorer::begin_stop() { stop_.request_stop(); }

bool Explorer::stopped_by(TimePoint deadline) {
  std::unique_lock lock(mutex_);
  const auto threads = threads_;
  lock.unlock();
  return std::ranges::all_of(
      threads, [&](const auto& thread) { return thread.wait_until(deadline) == std::future_status::ready; });
}

bool Explorer::start_thread(std::function<void()> work) {
  const std::scoped_lock lock(mutex_);
  threads_.remove_if([](const auto& thread) { return thread.wait_for(0s) == std::future_status::ready; });
  if (stop_.stop_requested() || threads_.size() >= kMostThreads) return false;
  try {
    threads_.push_back(std::async(std::launch::async, std::move(work)).share());
  } catch (const std::system_error&) {
    return false;
  }
  return true;
}

void Explorer::answer(const web::ExploreRequest& request, const web::Reply& reply) {
  if (request.action == Action::show_scan || request.action == Action::stop_scan) {
    return reply(show_scan(request.action == Action::stop_scan));
  }
  const bool started = start_thread([this, request, reply] {
    const auto place = explore::parse_query(request.body).and_then([this](const auto& query) { return locate(query); });
    if (!place) return reply(bad_query(place.error()));
    if (request.action == Action::start_scan) return scan(*place, reply);
    reply(request.action == Action::read ? read(*place, request)
                                         : web::Response{.body = to_text(explore::holding_json(place->holding))});
  });
  if (!started) reply(web::error_response(429, "busy", "too many reads and scans are under way; try again"));
}

Expected<Explorer::Place> Explorer::locate(const explore::Query& query) const {
  Place place;
  {
    const std::scoped_lock lock(mutex_);
    place.site = {.buses = buses_, .catalog = catalog_};
  }
  for (const ModulePtr& module : fleet_.all()) place.site.modules.push_back(module->spec);
  auto resolved = place.site.resolve(query);
  if (!resolved) return failure(resolved.error());
  place.query = std::move(*resolved);
  explore::Unit& unit = place.query.unit;
  if (unit.timeout) unit.timeout = std::min(*unit.timeout, kLongestExploreTimeout);

  explore::Holding& holding = place.holding;
  const auto add_if_online = [&](const ModuleSpec& spec, const std::optional<IpAddress>& address) {
    const ModulePtr module = fleet_.find(spec.name);
    if (!module || !module->is_online()) return;
    explore::Finding& finding = holding.online.emplace_back(finding_of(*module, place.site));
    finding.address = address;
    if (holding.bus.empty()) return;
    const LineSettings& line = holding.line;
    finding.line = {spec.baud.value_or(line.baud), line.data_bits, spec.parity.value_or(line.parity),
                    spec.stop_bits.value_or(line.stop_bits)};
  };
  if (const auto& range = place.query.range) {
    for (const auto& [address, modules] : place.site.modules_by_address(place.query.port)) {
      if (!range->contains(address)) continue;
      for (const ModuleSpec& spec : modules) add_if_online(spec, address);
    }
    return place;
  }
  if (const BusConfig* bus = place.site.bus_of(place.query)) {
    holding = {.bus = bus->name, .line = bus->port.line, .framing = bus->port.framing};
    place.route = OnBus{bus->name};
  } else if (place.query.is_serial()) {
    holding.line = place.site.port_for(place.query).line;
  }
  for (const ModuleSpec& spec : place.site.modules_at(place.query)) {
    add_if_online(spec, std::nullopt);
    if (!place.route || spec.unit_id.value_or(1) == unit.id) place.route = spec.route;
  }
  if (const auto* dialled = place.route ? std::get_if<Dialled>(&*place.route) : nullptr) {
    holding.framing = dialled->framing;
  }
  if (const ModulePtr caller = fleet_.find(place.query.module); caller && !place.query.has_unit_id) {
    unit.id = caller->snapshot().status->unit_id;
  }
  holding.has_link = place.route.has_value();
  holding.unit_id = unit.id;
  return place;
}

Expected<void> Explorer::with_reader(const Place& place, const std::stop_token& stop,
                                     const std::function<void(const explore::ReadCells&)>& work) const {
  if (!place.route) return place.site.read_directly(place.query, stop, work);
  const LinkReader reader(fleet_, links_, *place.route, place.holding, stop);
  const auto read_one = [&](const explore::Unit& unit, Block block) {
    auto words = reader.read(unit, block);
    // A link whose modules are all offline is closed between its tries, and then the host has a connection free.
    if (words || words.error().text != kLinkIsDown || place.query.host.empty()) return words;
    const auto dialled = explore::with_connection({place.query.host, place.query.port, place.holding.framing},
                                                  unit.timeout.value_or(Timing().timeout), stop,
                                                  [&](const explore::Read& direct) { words = direct(unit, block); });
    return dialled ? words : failure(explore::unreachable(dialled.error()));
  };
  work(explore::sparing_counters(read_one, place.site.modules_at(place.query), *place.site.catalog));
  return {};
}

web::Response Explorer::read(const Place& place, const web::ExploreRequest& request) const {
  const explore::Query& query = place.query;
  if (query.range) return bad_query(R"(a read takes one "host", and no "range")");
  if (!place.route && request.refusal_elsewhere) return *request.refusal_elsewhere;
  Expected<explore::Cells, polling::Trouble> cells;
  const auto opened = with_reader(place, stop_.get_token(),
                                  [&](const explore::ReadCells& reader) { cells = reader(query.unit, query.block); });
  if (!opened) cells = failure(explore::unreachable(opened.error()));
  if (!cells) return {.status = 502, .body = to_text(explore::trouble_json(cells.error()))};
  return {.body = to_text(explore::registers_json(query.unit.id, query.block, *cells))};
}

void Explorer::scan(const Place& place, const web::Reply& reply) {
  const explore::Query& query = place.query;
  if (!query.range && !query.is_serial()) return reply(bad_query(R"(a scan takes a "range", a "bus" or a "device")"));
  const auto record = std::make_shared<ScanRecord>(place);
  {
    const std::scoped_lock lock(mutex_);
    if (scan_ && scan_->is_running()) {
      return reply(web::error_response(409, "busy", "a scan is under way; stop it, or wait for its end"));
    }
    scan_ = record;
    scanned_device_ = place.route ? "" : query.device;
  }
  reply({.status = 202, .body = record->text()});
  log::info("scanning {}, as asked over HTTP", query.range ? query.range->text() : place.site.port_for(query).device);
  const std::stop_callback with_gateway(stop_.get_token(), [&] { record->stop().request_stop(); });
  const std::stop_token stop = record->stop().get_token();
  if (query.range) return record->end(explore::scan_range(query, place.site, place.holding, stop, record->handlers()));
  Expected<void> scanned;
  const auto opened = with_reader(place, stop, [&](const explore::ReadCells& reader) {
    scanned = explore::scan_line(query, explore::whole_blocks(reader), place.holding, *place.site.catalog,
                                 record->handlers());
  });
  record->end(opened ? scanned : opened);
}

web::Response Explorer::show_scan(bool stop) {
  const std::scoped_lock lock(mutex_);
  if (!scan_) return {.body = R"({"state":"none"})"};
  if (stop) scan_->stop().request_stop();
  return {.body = scan_->text()};
}

}  // namespace io2mqtt::service
