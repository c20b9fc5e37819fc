#include "cli/target.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <filesystem>

#include "config/load.hpp"
#include "config/values.hpp"
#include "explore/documents.hpp"
#include "util/fd.hpp"
#include "util/log.hpp"
#include "util/serial_ports.hpp"
#include "util/text.hpp"
#include "web/client.hpp"

namespace io2mqtt::cli {
namespace {

volatile std::sig_atomic_t interrupted = 0;

/// Without a configuration there are the shipped profiles, and no gateway to ask. Only a file that the user has named
/// must be sound.
Expected<Target, int> load_site(std::string_view command, const std::string& file) {
  Target target;
  target.site.catalog = {std::shared_ptr<const Catalog>(), &builtin_catalog()};
  target.http.enabled = false;
  std::error_code ignored;
  if (file == kDefaultConfigFile && !std::filesystem::exists(file, ignored)) return target;
  std::vector<std::string> unchecked;
  auto config = check_config(file, unchecked);
  if (config) return Target::from(*config);
  if (file != kDefaultConfigFile) {
    for (const std::string& mistake : config.error()) fmt::print(stderr, "{}\n", mistake);
    return failure(kExitBadConfig);
  }
  complain(command, config.error().front() + "; so its modules and profiles are left out");
  target.http = load_http_config(file).value_or(target.http);
  return target;
}

Expected<void> add_options(explore::Query& query, const ReachOptions& options) {
  explore::Unit& unit = query.unit;
  if (options.rtu || options.ascii) unit.framing = options.ascii ? Framing::ascii : Framing::rtu;
  if (options.unit_id) {
    if (auto mistake = config::unit_id_mistake(*options.unit_id, Framing::tcp)) return failure(std::move(*mistake));
    unit.id = static_cast<uint8_t>(*options.unit_id);
    query.has_unit_id = true;
  }
  if (options.timeout_ms) unit.timeout = Millis(*options.timeout_ms);
  if (options.stop_bits) unit.stop_bits = static_cast<uint8_t>(*options.stop_bits);
  if (options.data_bits) query.data_bits = static_cast<uint8_t>(*options.data_bits);
  query.echo = options.echo;
  query.bauds = options.bauds;
  for (const std::string& text : options.parities) {
    const auto parity = explore::parse_parity(text);
    if (!parity) return failure(parity.error());
    query.parities.push_back(*parity);
  }
  if (query.bauds.size() == 1) unit.baud = query.bauds.front();
  if (query.parities.size() == 1) unit.parity = query.parities.front();
  return {};
}

Expected<web::Response> post(const HttpConfig& http, std::string_view route, const explore::Query& query) {
  return web::send_to_gateway(
      http, {.method = "POST", .target = fmt::format("/api/explore/{}", route), .body = explore::query_json(query)});
}

/// A running gateway holds a lock on its store's folder. False also where this user may not open the folder.
bool is_store_in_use(const std::string& state_dir) {
  const Fd folder(::open(state_dir.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  return folder && ::flock(folder.get(), LOCK_SH | LOCK_NB) != 0 && errno == EWOULDBLOCK;
}

Expected<explore::Cells, polling::Trouble> read_through(const HttpConfig& http, const explore::Query& query) {
  const auto response = post(http, "read", query);
  if (!response) return failure(explore::unreachable(response.error()));
  if (response->status == 401 && http.token.empty()) {
    return failure(explore::unreachable(
        "the running gateway holds it, and reads for whoever has its token, which this user cannot see; use sudo"));
  }
  return explore::parse_cells(response->body, query.block);
}

Expected<Target, int> complete(std::string_view command, Target target, const ReachOptions& options) {
  explore::Query& query = target.query;
  std::error_code ignored;
  if (!query.device.empty()) query.device = std::filesystem::absolute(query.device, ignored).lexically_normal();
  auto resolved = add_options(query, options).and_then([&] { return target.site.resolve(query); });
  if (!resolved) return failure(complain(command, resolved.error(), kExitUsage));
  query = std::move(*resolved);

  target.ask_gateway(command);
  if (target.holding.has_link) {
    query.unit.id = target.holding.unit_id;
    if (query.data_bits.value_or(target.holding.line.data_bits) == target.holding.line.data_bits) return target;
    return failure(complain(command, "the running gateway holds the port, and its bus has other data bits"));
  }
  if (const BusConfig* bus = target.site.bus_of(query)) {
    target.holding = {.bus = bus->name, .line = bus->port.line, .framing = bus->port.framing};
  } else if (query.is_serial()) {
    target.holding.line = target.site.port_for(query).line;
  }
  const explore::ModulesAtPlace there = query.host.empty() ? explore::ModulesAtPlace() : target.site.modules_at(query);
  if (const explore::KnownModule* module = there.link_for(query.unit.id); module != nullptr && module->is_polled) {
    complain(command, fmt::format("the running gateway polls {} there and cannot be asked, so this opens a second "
                                  "connection; with http enabled it goes through the gateway",
                                  quote(module->name)));
  }
  return target;
}

}  // namespace

Target Target::from(const Config& config) {
  return {.site = explore::Site::from(config), .http = config.http, .state_dir = config.state_dir};
}

void Target::ask_gateway(std::string_view command) {
  if (!query.device.empty() && !is_serial_port(query.device)) return;
  const auto response = http.enabled ? post(http, "locate", query) : failure("http is off");
  if (auto told = response ? explore::parse_holding(response->body, site.modules) : std::nullopt) {
    holding = std::move(*told);
    return;
  }
  if (response) complain(command, "going on without the gateway, which answers: " + web::reason_in(*response));
  if (response || is_store_in_use(state_dir)) site.modules.assume_polled();
}

Expected<void> Target::with_reader(const std::function<void(const explore::ReadCells&)>& work) const {
  if (!holding.has_link) {
    // A port logs for an unattended gateway. Here its failures come back with the read.
    log::set_level(log::Level::error);
    return site.read_directly(query, {}, work).map_error([this](const std::string& why) {
      if (http.enabled || why.find("in use by another program") == std::string::npos) return why;
      return why + ". If that is the gateway, give its --config, with http enabled, and this goes through it";
    });
  }
  explore::Query asked = query;
  asked.has_unit_id = true;
  // The gateway may see the device by another name.
  if (!holding.bus.empty()) {
    asked.bus = holding.bus;
    asked.device.clear();
  }
  work([&](const explore::Unit& unit, Block block) {
    asked.unit = unit;
    asked.block = block;
    return read_through(http, asked);
  });
  return {};
}

bool names_device(std::string_view text) {
  return text.starts_with('/') || text.starts_with("./") || text.starts_with("../");
}

Expected<Target, int> find_target(std::string_view command, const std::string& text, const ReachOptions& options) {
  auto target = load_site(command, options.config_file);
  if (!target) return target;
  explore::Query& query = target->query;
  if (names_device(text)) {
    query.device = text;
  } else if (target->site.modules.named(text) != nullptr) {
    query.module = text;
  } else if (const auto address = config::parse_host_and_port(text, query.port)) {
    query.host = address->host;
    query.port = address->port;
  } else {
    return failure(complain(command, fmt::format("{} {}", quote(text), address.error()), kExitUsage));
  }
  return complete(command, std::move(*target), options);
}

Expected<Target, int> find_target(std::string_view command, explore::Query query, const ReachOptions& options) {
  auto target = load_site(command, options.config_file);
  if (!target) return target;
  target->query = std::move(query);
  return complete(command, std::move(*target), options);
}

int complain(std::string_view command, std::string_view message, int status) {
  std::fflush(stdout);
  fmt::print(stderr, "io2mqtt {}: {}\n", command, printable(message));
  return status;
}

Interruption::Interruption() {
  interrupted = 0;
  struct sigaction action {};
  action.sa_handler = [](int /*signal*/) { interrupted = 1; };
  action.sa_flags = static_cast<int>(SA_RESETHAND | SA_RESTART);
  sigaction(SIGINT, &action, nullptr);
  sigaction(SIGTERM, &action, nullptr);
}

Interruption::~Interruption() {
  std::signal(SIGINT, SIG_DFL);
  std::signal(SIGTERM, SIG_DFL);
}

bool Interruption::has_come() { return interrupted != 0; }

}  // namespace io2mqtt::cli
