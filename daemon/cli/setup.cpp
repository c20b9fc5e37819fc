#include <fmt/core.h>
#include <sys/random.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <thread>

#include "cli/commands.hpp"
#include "cli/setup/steps.hpp"
#include "config/load.hpp"
#include "config/sections/sections.hpp"
#include "util/json.hpp"
#include "util/log.hpp"
#include "util/serial_ports.hpp"
#include "util/text.hpp"
#include "web/client.hpp"

namespace io2mqtt::cli {
namespace setup {
namespace {

/// systemctl returns once the signal is sent, before the gateway has read the files.
constexpr Seconds kReloadTime{15};

Config checked_or_stop(const Draft& draft, int status) {
  auto config = draft.check();
  if (config) return std::move(*config);
  draft.print_mistakes(config.error());
  throw Stop(status, "fix that, and run this again");
}

/// Before the first question, so that no answer is typed in vain.
void require_write_access(const std::string& config_file) {
  const std::string folder = path_beside(config_file, "conf.d");
  if (::access(folder.c_str(), W_OK) == 0 ||
      (errno == ENOENT && ::access(path_beside(config_file, ".").c_str(), W_OK) == 0))
    return;
  throw Stop(kExitFailed, fmt::format("cannot write to {} ({}); use sudo", printable(folder), error_text(errno)));
}

std::string new_token() {
  std::array<uint8_t, 16> bytes{};
  if (::getentropy(bytes.data(), bytes.size()) != 0)
    throw Stop(kExitFailed, "cannot make a token: " + error_text(errno));
  std::string token;
  for (const uint8_t byte : bytes) token += fmt::format("{:02x}", byte);
  return token;
}

void list_adapters() {
  const auto ports = list_serial_ports();
  if (ports.empty()) return fmt::print("No serial adapter is plugged in.\n");
  fmt::print("Serial adapters, for \"Add a bus\" in the console:\n");
  for (const SerialPortInfo& port : ports) {
    fmt::print("  {}{}\n", printable(port.path), port.path != port.device ? fmt::format(" ({})", port.device) : "");
  }
}

void choose_console(const SetupOptions& options, const Prompt& prompt, const HttpConfig& present, Draft& draft) {
  if (!present.enabled) return;
  // Others may hold a token that was there before, so it gains no rights unless the user says so.
  if (!present.configure && !present.token_file.empty() &&
      prompt.confirm("Let the holders of the console's token change modules and buses?", false)) {
    draft.set_json("/http/configure", "true");
  }
  if (!options.bind.empty()) {
    if (options.bind != present.bind) draft.set_text("/http/bind", options.bind);
  } else if (config::is_on_loopback(present) &&
             prompt.confirm("Open the console to other computers? They need its token.", false)) {
    draft.set_text("/http/bind", "0.0.0.0");
  }
}

void make_token_if_none(const HttpConfig& present, Draft& draft) {
  if (!present.enabled || !present.token_file.empty()) return;
  draft.set_token(new_token());
  if (!present.configure) draft.set_json("/http/configure", "true");
}

bool console_configures(const HttpConfig& http, Duration wait) {
  for (const TimePoint end = Clock::now() + wait; http.enabled && http.configure; std::this_thread::sleep_for(100ms)) {
    if (web::ask_gateway(http, "/api/adapters")) return true;
    if (Clock::now() >= end) break;
  }
  return false;
}

/// Through the gateway, so that they can be labelled in the console afterwards. Returns those that it did not take.
std::vector<std::string> add_through_console(const HttpConfig& http, const std::vector<std::string>& entries) {
  std::vector<std::string> left;
  const TimePoint end = Clock::now() + kReloadTime;
  for (const std::string& entry : entries) {
    const std::string name = Json::parse(entry).at("name");
    const web::Request request{"PUT", "/api/modules/" + name, {{"if-none-match", "*"}}, entry};
    auto response = web::send_to_gateway(http, request);
    // Until its reload has ended the gateway is not there, or finds the files changed.
    while ((!response || response->status == 409) && Clock::now() < end) {
      std::this_thread::sleep_for(100ms);
      response = web::send_to_gateway(http, request);
    }
    // 412: a try whose answer was lost has added it.
    if (response && (response->status == 201 || response->status == 412)) {
      fmt::print("Added {}\n", name);
      continue;
    }
    fmt::print(stderr, "The gateway did not take {}: {}\n", name,
               response ? web::reason_in(*response) : response.error());
    left.push_back(entry);
  }
  return left;
}

void print_console(const HttpConfig& http) {
  if (!http.enabled) return fmt::print("\nThe console is off, since http.enabled is false.\n");
  const bool everywhere = http.bind == "0.0.0.0" || http.bind == "::";
  const std::string host = everywhere ? local_network().value_or(LocalNetwork{"127.0.0.1"}).address : http.bind;
  fmt::print("\nConsole  http://{}/\n", host_and_port(host, http.port));
  // The output of an unattended install ends up in a log.
  if (::isatty(STDOUT_FILENO) != 0 && !http.token.empty()) {
    fmt::print("Token    {}\n", http.token);
  } else {
    fmt::print("Token    in {}\n", printable(http.token_file));
  }
  if (config::is_on_loopback(http)) {
    fmt::print("From another computer: ssh -L {}:{} THIS-MACHINE\n", http.port, host_and_port(http.bind, http.port));
  }
}

int run_steps(const std::string& config_file, const SetupOptions& options) {
  const Config present = present_or_stop(config_file);
  require_write_access(config_file);
  const Prompt prompt(options.yes);
  Draft draft(config_file);
  choose_broker(options, prompt, present.mqtt, draft);
  const NewModules modules = find_modules(options, prompt, config_file);
  list_adapters();
  choose_console(options, prompt, present.http, draft);

  // The files may have been edited while setup waited for the answers.
  const Config latest = present_or_stop(config_file);
  make_token_if_none(latest.http, draft);
  std::vector<std::string> entries = entries_to_add(modules, latest);
  const HttpConfig http = checked_or_stop(draft, kExitUsage).http;
  if (draft.is_overridden()) {
    throw Stop(kExitFailed, fmt::format("a file that is read after {} would overrule these settings; change them there",
                                        printable(draft.file())));
  }

  draft.save();
  Reload reload = reload_service(config_file);
  if (reload == Reload::done && console_configures(http, kReloadTime)) entries = add_through_console(http, entries);
  if (!entries.empty()) {
    for (const std::string& entry : entries) draft.set_json("/modules/-", entry);
    checked_or_stop(draft, kExitFailed);
    draft.save();
    fmt::print("The modules are in that file, so the console shows them and does not change them.\n");
    if (reload == Reload::done) reload = reload_service(config_file);
  }
  if (reload == Reload::failed)
    throw Stop(kExitFailed, "the service did not take it; see why with: journalctl -u io2mqtt");
  if (reload == Reload::done) {
    fmt::print("Reloaded the service.\n");
  } else {
    fmt::print(
        "No service reads this configuration. Send SIGHUP to the gateway, or start it with: io2mqtt run --config {}\n",
        printable(config_file));
  }
  print_console(http);
  return kExitDone;
}

}  // namespace

Config present_or_stop(const std::string& config_file) {
  std::vector<std::string> unchecked;
  auto config = check_config(config_file, unchecked);
  if (config) return std::move(*config);
  for (const std::string& mistake : config.error()) fmt::print(stderr, "{}\n", mistake);
  throw Stop(kExitBadConfig, "fix that, and run this again");
}

}  // namespace setup

int setup_command(const std::string& config_file, const SetupOptions& options) {
  log::set_level(log::Level::error);
  try {
    return setup::run_steps(config_file, options);
  } catch (const setup::Stop& stop) {
    std::fflush(stdout);
    fmt::print(stderr, "io2mqtt setup: {}\n", stop.what());
    return stop.status;
  }
}

}  // namespace io2mqtt::cli
