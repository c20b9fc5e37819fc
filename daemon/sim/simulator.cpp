#include "sim/simulator.hpp"

#include <fmt/format.h>
#include <sys/resource.h>

#include <charconv>

#include "sim/control.hpp"
#include "sim/terminal.hpp"
#include "util/ip.hpp"
#include "util/json.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::sim {
namespace {

std::optional<uint16_t> parse_positive(std::string_view text) {
  uint16_t number = 0;
  const auto result = std::from_chars(text.data(), text.data() + text.size(), number);
  if (result.ec != std::errc() || result.ptr != text.data() + text.size() || number == 0) return std::nullopt;
  return number;
}

Expected<void> make_room(const Options& options) {
  uint64_t count = 0;
  for (const Batch& batch : options.batches) count += batch.count;
  if (options.listen.port != 0 && options.listen.port + count > 65536) {
    return failure(fmt::format("{} modules do not fit from port {}: use a lower --port", count, options.listen.port));
  }
  if (options.first_serial + count > uint64_t{1} << 32) {
    return failure("serial numbers have 32 bits: use a lower --first-serial");
  }
  rlimit files{};
  getrlimit(RLIMIT_NOFILE, &files);
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);
  const uint64_t needed = count * (options.dial ? 1 : 2) + 16;
  if (files.rlim_max < needed) {
    return failure(fmt::format("{} modules need {} open files, and the limit is {}: raise it (ulimit -Hn)", count,
                               needed, files.rlim_max));
  }
  return {};
}

Json entry_for(const Station& station, uint32_t serial_number, bool dials) {
  if (dials) return {{"name", station.name()}, {"dial_in", {{"serial_number", serial_number}}}};
  return {{"name", station.name()}, {"host", station.endpoint().host()}, {"port", station.endpoint().port()}};
}

/// Gives their entries for the gateway's configuration.
Expected<std::vector<std::string>> start_modules(const Options& options, Loop& loop, Fleet& fleet) {
  const bool dials = options.dial.has_value();
  const Address address = options.dial.value_or(options.listen);
  auto endpoint = Endpoint::resolve(address.host);
  if (!endpoint) return failure(endpoint.error());
  const Keep keep = options.timestamps ? Keep::writes_and_changes : options.control ? Keep::writes : Keep::counts;

  std::vector<std::string> entries;
  for (const Batch& batch : options.batches) {
    for (uint32_t i = 0; i < batch.count; ++i) {
      const uint32_t serial_number = options.first_serial + fleet.size();
      Module module(*batch.model, serial_number, options.seed, keep, Clock::now());
      module.move(options.movement);
      endpoint->set_port(dials || address.port == 0 ? address.port : address.port + fleet.size());
      Station& station = fleet.emplace_back(loop, fmt::format("{}-{}", to_lower(batch.model->name), serial_number),
                                            std::move(module), *endpoint, dials);
      if (auto started = station.set_network(Network::working); !started) return failure(started.error());
      entries.push_back(to_text(entry_for(station, serial_number, dials)));
    }
  }
  return entries;
}

void announce(const Options& options, const std::vector<std::string>& entries) {
  if (options.control) return print_line(fmt::format("{{\"modules\":[{}]}}", fmt::join(entries, ",")));
  if (!entries.empty()) {
    print_line(fmt::format("[\n  {}\n]", fmt::join(entries, ",\n  ")));
    log::info("use that list as \"modules\" in the gateway's configuration; Ctrl-C stops the simulator");
  }
  if (options.dial) {
    log::info("dialling {}: the gateway needs a listener there", host_and_port(options.dial->host, options.dial->port));
  }
  if (!options.meter.empty()) log::info("the meter is unit {} on {}", Meter::kUnitId, options.meter);
}

}  // namespace

Expected<Batch> Batch::parse(std::string_view text) {
  const size_t colon = text.find(':');
  const std::string_view name = text.substr(0, colon);
  const auto count = colon == std::string_view::npos ? uint16_t{1} : parse_positive(text.substr(colon + 1));
  if (!count) return failure(fmt::format("{}: the count must be a whole number from 1 to 65535", quote(text)));
  std::vector<std::string_view> names;
  for (const Model& model : models()) {
    if (equal_ignoring_case(model.name, name)) return Batch{&model, *count};
    names.push_back(model.name);
  }
  return failure(fmt::format("there is no model {}: the models are {}", quote(name), fmt::join(names, ", ")));
}

Expected<Address> Address::parse(std::string_view text) {
  const size_t colon = text.rfind(':');
  std::string_view host = text.substr(0, colon);
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  const auto port = colon == std::string_view::npos ? std::nullopt : parse_positive(text.substr(colon + 1));
  if (!port || host.empty()) return failure(quote(text) + " is not HOST:PORT, such as 127.0.0.1:8008");
  return Address{std::string(host), *port};
}

Expected<void> simulate(const Options& options) {
  if (auto room = make_room(options); !room) return room;
  Loop loop;
  Fleet fleet;
  const auto entries = start_modules(options, loop, fleet);
  if (!entries) return failure(entries.error());
  MeterTerminal terminal(Meter(options.movement.rate > 0, Clock::now()));
  if (!options.meter.empty()) {
    if (auto opened = terminal.open(loop, options.meter); !opened) return opened;
  }
  announce(options, *entries);
  Control control(loop, fleet);
  if (options.control) control.start();
  loop.run();
  return {};
}

}  // namespace io2mqtt::sim
