#include "sim/simulator.hpp"

#include <fmt/format.h>
#include <sys/resource.h>

#include <algorithm>
#include <charconv>
#include <filesystem>
#include <memory>

#include "config/load.hpp"
#include "sim/control.hpp"
#include "sim/meter.hpp"
#include "sim/module.hpp"
#include "sim/profile_device.hpp"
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
  if (!options.serial.empty() && options.unit_id + count > 256) {
    return failure(
        fmt::format("{} units do not fit on one line from unit {}: the last is 255", count, options.unit_id));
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

Attachment attachment_for(const Options& options, const Batch& batch) {
  if (!options.serial.empty()) return Attachment::on_terminal;
  if (!options.dial) return Attachment::listens;
  return batch.profile && batch.profile->identity.empty() ? Attachment::dials_and_greets : Attachment::dials;
}

Json address_of(const Station& station, Attachment attachment, uint32_t serial_number) {
  switch (attachment) {
    case Attachment::listens: return {{"host", station.endpoint().host()}, {"port", station.endpoint().port()}};
    case Attachment::dials: return {{"dial_in", {{"serial_number", serial_number}}}};
    case Attachment::dials_and_greets: return {{"dial_in", {{"greeting", station.name()}}}};
    case Attachment::on_terminal: break;
  }
  return {{"bus", "rs485"}};
}

std::unique_ptr<Device> make_device(const Options& options, const Batch& batch, uint32_t serial_number) {
  const Keep keep = options.timestamps ? Keep::writes_and_changes : options.control ? Keep::writes : Keep::counts;
  if (!batch.profile) {
    auto module = std::make_unique<Module>(*batch.model, serial_number, options.seed, keep, Clock::now());
    module->wire(options.wiring);
    return module;
  }
  return std::make_unique<ProfileDevice>(batch.profile, options.unit_id, serial_number, options.seed, keep,
                                         Clock::now());
}

/// The model in small letters, without what a module's name cannot hold.
std::string name_stem(const Batch& batch) {
  std::string stem = to_lower(batch.profile ? batch.profile->model : batch.model->name);
  std::replace_if(
      stem.begin(), stem.end(), [](char c) { return c == '/' || c == '+' || c == '#' || c == '$'; }, '_');
  return stem;
}

/// Gives their entries for the gateway's configuration.
Expected<std::vector<std::string>> start_modules(const Options& options, Loop& loop, Fleet& fleet, Terminal& line) {
  const Address address = options.dial.value_or(options.listen);
  auto endpoint = Endpoint::resolve(address.host);
  if (!endpoint) return failure(endpoint.error());

  std::vector<std::string> entries;
  for (const Batch& batch : options.batches) {
    const Attachment attachment = attachment_for(options, batch);
    for (uint32_t i = 0; i < batch.count; ++i) {
      const size_t index = fleet.size();
      const uint32_t serial_number = options.first_serial + index;
      endpoint->set_port(options.dial || address.port == 0 ? address.port : address.port + index);
      Station& station = fleet.emplace_back(loop, fmt::format("{}-{}", name_stem(batch), serial_number),
                                            make_device(options, batch, serial_number), *endpoint, attachment);
      station.device().move(options.movement);
      if (auto started = station.set_network(Network::working); !started) return failure(started.error());

      Json entry{{"name", station.name()}};
      entry.update(address_of(station, attachment, serial_number));
      if (attachment == Attachment::on_terminal) {
        entry["unit_id"] = options.unit_id + index;
        line.add(options.unit_id + index, [&station] { return station.take_request(); });
      } else if (station.device().unit_id() != 1) {
        entry["unit_id"] = station.device().unit_id();
      }
      if (batch.profile) entry["model"] = batch.profile->model;
      entries.push_back(to_text(entry));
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
  if (!options.serial.empty()) {
    log::info("the gateway also needs \"buses\": [{}]",
              to_text({{"name", "rs485"}, {"device", std::filesystem::absolute(options.serial).string()}}));
  }
  if (!options.meter.empty()) log::info("the meter is unit {} on {}", Meter::kUnitId, options.meter);
}

}  // namespace

Expected<Batch> Batch::parse(std::string_view text) {
  const size_t colon = text.ends_with(".json") ? std::string_view::npos : text.rfind(':');
  const std::string_view name = text.substr(0, colon);
  const auto count = colon == std::string_view::npos ? uint16_t{1} : parse_positive(text.substr(colon + 1));
  if (!count) return failure(fmt::format("{}: the count must be a whole number from 1 to 65535", quote(text)));
  if (name.ends_with(".json") || name.find('/') != std::string_view::npos) {
    auto profile = load_profile(std::string(name));
    if (!profile) return failure(fmt::format("{}", fmt::join(profile.error(), "\n")));
    return Batch{nullptr, std::make_shared<const Profile>(std::move(*profile)), *count};
  }
  for (const Model& model : models()) {
    if (equal_ignoring_case(model.name, name)) return Batch{&model, nullptr, *count};
  }
  std::vector<std::string_view> names;
  for (const Profile& profile : builtin_catalog().profiles) {
    if (equal_ignoring_case(profile.model, name))
      return Batch{nullptr, std::make_shared<const Profile>(profile), *count};
    names.push_back(profile.model);
  }
  return failure(fmt::format("there is no model {}: the models are {}, or the path of a profile", quote(name),
                             fmt::join(names, ", ")));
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
  Terminal line;
  const auto entries = start_modules(options, loop, fleet, line);
  if (!entries) return failure(entries.error());
  if (!options.serial.empty()) {
    if (auto opened = line.open(loop, options.serial); !opened) return opened;
  }
  Meter meter(options.movement.rate > 0, Clock::now());
  Terminal meter_line;
  meter_line.add(Meter::kUnitId, [&meter] {
    meter.advance(Clock::now());
    return &meter;
  });
  if (!options.meter.empty()) {
    if (auto opened = meter_line.open(loop, options.meter); !opened) return opened;
  }
  announce(options, *entries);
  Control control(loop, fleet);
  if (options.control) control.start();
  loop.run();
  return {};
}

}  // namespace io2mqtt::sim
