#include <CLI/CLI.hpp>
#include <csignal>

#include "cli/commands.hpp"
#include "config/load.hpp"

namespace io2mqtt::cli {

int run_command_line(int argc, char** argv) {
  // libmodbus sends RTU frames with write(), which would end the process on a closed socket.
  std::signal(SIGPIPE, SIG_IGN);

  CLI::App app("A gateway between Modbus I/O modules and MQTT", "io2mqtt");
  app.set_version_flag("--version", "io2mqtt " IO2MQTT_VERSION);
  app.require_subcommand(1);

  std::string config_file = kDefaultConfigFile;
  const auto with_config = [&](const char* name, const char* description) {
    auto* command = app.add_subcommand(name, description);
    command->add_option("-c,--config", config_file, "The configuration file")->type_name("FILE")->capture_default_str();
    return command;
  };
  const auto add_unit_options = [](CLI::App& command, auto& options) {
    command.add_option("--unit-id", options.unit_id, "The Modbus unit id")->capture_default_str();
    command.add_option("--timeout-ms", options.timeout_ms, "How long to wait for a connection or a reply")
        ->check(CLI::Range(1, 60000))
        ->capture_default_str();
  };

  SetupOptions setting_up;
  auto* set_up = with_config("setup", "Ask for the broker, find modules, make the console's token, and reload");
  set_up->add_option("--broker", setting_up.broker, "The MQTT broker")->type_name("URL");
  set_up->add_option("--username", setting_up.username, "The user name at the broker")->type_name("NAME");
  set_up->add_option("--password-file", setting_up.password_file, "A file with the password, which is copied")
      ->type_name("FILE");
  set_up->add_option("--ca-file", setting_up.ca_file, "The broker's certificate authority")->type_name("FILE");
  set_up->add_option("--scan", setting_up.scan, "Add the modules in this range, such as 192.0.2.0/24")
      ->type_name("CIDR");
  set_up->add_option("--port", setting_up.port, "The Modbus TCP port to scan")
      ->check(CLI::Range(1, 65535))
      ->capture_default_str();
  set_up->add_option("--bind", setting_up.bind, "The console's address; 0.0.0.0 opens it to other computers")
      ->type_name("IP");
  set_up->add_flag("-y,--yes", setting_up.yes, "Ask nothing, and keep what is not given");

  auto* run = with_config("run", "Run the gateway in the foreground; SIGHUP reloads, SIGTERM stops");

  bool print = false;
  auto* check = with_config("check", "Report every mistake in the configuration and the profiles");
  check->add_flag("--print", print, "Write the effective configuration as JSON, with secrets masked");

  std::string model;
  auto* models = with_config("models", "List the models that have a profile, or the points of one");
  models->add_option("name", model, "The model");

  std::string yaml_file;
  std::string out_folder;
  auto* importing = app.add_subcommand("import", "Turn Home Assistant's modbus: YAML into modules and profiles");
  importing->add_option("file", yaml_file, "The YAML file")->type_name("FILE")->required();
  importing->add_option("--out", out_folder, "The configuration's folder; nothing in it is overwritten")
      ->type_name("DIR")
      ->required();

  ProbeOptions probing;
  auto* probe = app.add_subcommand("probe", "Show one module's identity and values; never writes");
  probe->add_option("address", probing.address, "The module")->type_name("HOST[:PORT]")->required();
  add_unit_options(*probe, probing);
  probe->add_flag("--json", probing.json, "Print the fields of info, and the state, as JSON");
  probe->add_flag("--dump", probing.dump, "Print the raw registers, for a bug report");
  probe->add_flag("--rtu", probing.rtu, "Send RTU frames over the TCP connection");
  probe->add_option("--profile", probing.profile_file, "Read the device with this profile")->type_name("FILE");

  ScanOptions scanning;
  auto* scan = app.add_subcommand("scan", "Find modules in an address range and print their entries; never writes");
  scan->add_option("range", scanning.range, "The addresses, such as 192.0.2.0/24")->type_name("CIDR")->required();
  scan->add_option("--port", scanning.port, "The Modbus TCP port")->check(CLI::Range(1, 65535))->capture_default_str();
  add_unit_options(*scan, scanning);
  scan->add_flag("--json", scanning.json, "Print only the array of entries");

  bool json = false;
  with_config("status", "Show the running gateway's modules, buses and broker")->add_flag("--json", json, "Print JSON");

  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    if (error.get_exit_code() == 0) return app.exit(error);
    if (app.get_subcommands().empty()) {
      std::cerr << app.help();
    } else {
      app.exit(error);
    }
    return kExitUsage;
  }
  if (*set_up) return setup_command(config_file, setting_up);
  if (*run) return run_command(config_file);
  if (*check) return check_command(config_file, print);
  if (*models) return models_command(config_file, model);
  if (*importing) return import_command(yaml_file, out_folder);
  if (*probe) return probe_command(probing);
  if (*scan) return scan_command(scanning);
  return status_command(config_file, json);
}

}  // namespace io2mqtt::cli
