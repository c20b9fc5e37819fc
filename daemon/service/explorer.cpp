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

/// Its entry, and what polling has learnt about it.
explore::KnownModule known_module(const Module& module, const Catalog& catalog) {
  const auto status = module.snapshot().status;
  explore::KnownModule known = explore::KnownModule::from(module.spec, catalog);
  known.is_polled = true;
  known.target.unit_id = status->unit_id;
  if (const auto caller = IpAddress::parse(status->caller)) known.caller = caller;
  if (status->identity) {
    known.identity = status->identity->name;
    known.serial_number = status->identity->serial_number;
  }
  return known;
}

}  // namespace

/// How far a scan is, and what it has found. For any thread.
class Explorer::ScanRecord {
 public:
  explicit ScanRecord(const Place& place)
      : hosts_(place.hosts), query_(place.query), bus_(place.holding), site_{.buses = place.site.buses} {
    const explore::Query& query = place.query;
    if (query.range) json_["range"] = query.range->text();
    if (query.range) json_["port"] = query.port;
    if (query.is_serial()) json_[bus_.has_link ? "bus" : "device"] = bus_.has_link ? bus_.bus : query.device;
  }

  std::stop_source& stop() { return stop_; }
  const std::shared_ptr<explore::HostAddresses>& hosts() const { return hosts_; }

  explore::ScanHandlers handlers() {
    return {.progress =
                [this](const explore::Progress& progress) {
                  const std::scoped_lock lock(mutex_);
                  json_.update({{"done", progress.done},
                                {"total", progress.total},
                                {"left_s", progress.left.count()},
                                {"trying", progress.trying}});
                  return !stop_.stop_requested() && findings_.size() < kMostFindings;
                },
            .found =
                [this](const explore::Finding& finding) {
                  const std::scoped_lock lock(mutex_);
                  if (finding.line && bus_.bus.empty()) {
                    bus_ = explore::new_bus(finding, site_);
                    json_["bus_entry"] = explore::bus_entry_json(bus_, query_);
                  }
                  findings_.push_back(finding);
                },
            .note =
                [this](const std::string& note) {
                  const std::scoped_lock lock(mutex_);
                  if (json_["notes"].size() < kMostNotes) json_["notes"].push_back(note);
                }};
  }

  void end(Expected<void> result) {
    const std::scoped_lock lock(mutex_);
    if (json_["done"] != json_["total"] && findings_.size() >= kMostFindings) {
      result = failure(fmt::format("it ends at {} devices; scan a smaller range for the rest", kMostFindings));
    }
    json_["state"] = stop_.stop_requested() ? "stopped" : result ? "done" : "failed";
    if (json_["state"] == "failed") json_["error"] = result.error();
  }

  bool is_running() const {
    const std::scoped_lock lock(mutex_);
    return json_.at("state") == "running";
  }

  /// Holds the findings against the modules as they are now, since some may have been added or removed after the scan.
  /// It may look host names up.
  std::string text_for(const explore::Site& site) {
    std::unique_lock lock(mutex_);
    Json json = json_;
    std::vector<explore::Finding> findings = findings_;
    const explore::Holding bus = bus_;
    lock.unlock();

    for (explore::Finding& finding : findings) finding.module.clear();
    site.recognise(query_, findings);
    std::set<std::string> taken = site.modules.names();
    for (const explore::Finding& finding : findings) {
      Json found = explore::finding_json(finding);
      if (finding.module.empty()) found["entry"] = explore::entry_json(finding, query_.port, bus, taken);
      json["found"].push_back(std::move(found));
    }
    lock.lock();
    return last_text_ = to_text(json);
  }

  /// It does not wait.
  std::string last_text() const {
    const std::scoped_lock lock(mutex_);
    return last_text_.empty() ? to_text(json_) : last_text_;
  }

 private:
  std::stop_source stop_;
  mutable std::mutex mutex_;
  const std::shared_ptr<explore::HostAddresses> hosts_;
  const explore::Query query_;
  explore::Holding bus_;
  explore::Site site_;
  std::vector<explore::Finding> findings_;
  std::string last_text_;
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
    return show_scan(request.action == Action::stop_scan, reply);
  }
  const bool started = start_thread([this, request, reply] {
    const auto place = explore::parse_query(request.body).and_then([this](const auto& query) { return locate(query); });
    if (!place) return reply(bad_query(place.error()));
    if (request.action == Action::start_scan) return scan(*place, reply);
    if (request.action == Action::read) return reply(read(*place, request));
    reply({.body = to_text(explore::holding_json(place->holding, place->site.modules))});
  });
  if (!started) reply(web::error_response(429, "busy", "too many reads and scans are under way; try again"));
}

explore::Site Explorer::site_now(std::shared_ptr<explore::HostAddresses> hosts) const {
  std::unique_lock lock(mutex_);
  explore::Site site{explore::KnownModules(std::move(hosts)), buses_, catalog_};
  lock.unlock();
  for (const ModulePtr& module : fleet_.all()) site.modules.add(known_module(*module, *site.catalog));
  return site;
}

Expected<Explorer::Place> Explorer::locate(const explore::Query& query) const {
  Place place;
  place.site = site_now(place.hosts);
  auto resolved = place.site.resolve(query);
  if (!resolved) return failure(resolved.error());
  place.query = std::move(*resolved);
  explore::Unit& unit = place.query.unit;
  if (unit.timeout) unit.timeout = std::min(*unit.timeout, kLongestExploreTimeout);

  explore::Holding& holding = place.holding;
  const auto add_if_online = [&](const explore::KnownModule& known, const std::optional<IpAddress>& address) {
    const ModulePtr module = fleet_.find(known.name);
    if (!module || !module->is_online()) return;
    explore::Finding& finding = holding.online.emplace_back(finding_of(*module, place.site));
    finding.address = address;
    if (holding.bus.empty()) return;
    const LineSettings& line = holding.line;
    const modbus::Target& own = known.target;
    finding.line = {own.baud.value_or(line.baud), line.data_bits, own.parity.value_or(line.parity),
                    own.stop_bits.value_or(line.stop_bits)};
  };
  if (const auto& range = place.query.range) {
    for (const auto& [address, there] : place.site.modules.by_address(place.query.port)) {
      if (!range->contains(address)) continue;
      for (const explore::KnownModule& module : there.linked) add_if_online(module, address);
    }
    return place;
  }
  if (const BusConfig* bus = place.site.bus_of(place.query)) {
    holding = {.bus = bus->name, .line = bus->port.line, .framing = bus->port.framing};
    place.route = OnBus{bus->name};
  } else if (place.query.is_serial()) {
    holding.line = place.site.port_for(place.query).line;
  }
  if (const auto* caller = place.site.modules.named(place.query.module);
      caller != nullptr && !place.query.has_unit_id) {
    unit.id = caller->target.unit_id;
  }
  place.modules = place.site.modules_at(place.query);
  for (const explore::KnownModule& module : place.modules.linked) add_if_online(module, std::nullopt);
  if (const explore::KnownModule* module = place.modules.link_for(unit.id)) {
    place.route = module->route;
    if (const auto* dialled = std::get_if<Dialled>(&module->route)) holding.framing = dialled->framing;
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
  work(explore::sparing_counters(read_one, place.modules, *place.site.catalog));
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
  reply({.status = 202, .body = record->last_text()});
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

void Explorer::show_scan(bool stop, const web::Reply& reply) {
  std::unique_lock lock(mutex_);
  const std::shared_ptr<ScanRecord> record = scan_;
  lock.unlock();
  if (!record) return reply({.body = R"({"state":"none"})"});
  if (stop) record->stop().request_stop();
  if (!start_thread([this, record, reply] { reply({.body = record->text_for(site_now(record->hosts()))}); })) {
    reply({.body = record->last_text()});
  }
}

}  // namespace io2mqtt::service
