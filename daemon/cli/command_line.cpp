#include <CLI/CLI.hpp>
#include <csignal>

#include "cli/commands.hpp"
#include "config/load.hpp"

namespace io2mqtt::cli {
namespace {

void add_reach_options(CLI::App& command, ReachOptions& options, bool scans) {
  command.add_option("--unit-id", options.unit_id, scans ? "The unit id to ask" : "The Modbus unit id; 1 by default");
  command.add_option("--timeout-ms", options.timeout_ms, "How long to wait for a connection or a reply")
      ->check(CLI::Range(1, 60000));
  auto* rtu = command.add_flag("--rtu", options.rtu, "Send RTU frames over TCP; a serial port does by default");
  command.add_flag("--ascii", options.ascii, "Send ASCII frames")->excludes(rtu);
  const auto add_setting = [&](const char* name, auto& values, const char* of_scan, const char* of_others) {
    auto* option = command.add_option(name, values, scans ? of_scan : of_others)->allow_extra_args(false);
    return scans ? option->delimiter(',') : option->expected(1);
  };
  add_setting("--baud", options.bauds, "The baud rates to try, such as 9600,19200", "The baud rate; 9600 by default")
      ->check(CLI::Range(300, 921600));
  add_setting("--parity", options.parities, "The parities to try; none,even,odd by default", "none, even or odd");
  command.add_option("--stop-bits", options.stop_bits, "1 by default")->check(CLI::Range(1, 2));
  command.add_option("--data-bits", options.data_bits, "8 by default; ASCII often has 7")->check(CLI::Range(7, 8));
  command.add_flag("--echo", options.echo, "The serial adapter hears its own requests");
}

}  // namespace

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

  constexpr const char* target_help = "HOST[:PORT], a serial device, or the name of a configured module";
  ProbeOptions probing;
  auto* probe = with_config("probe", "Show one module's identity and values; never writes");
  probe->add_option("target", probing.target, target_help)->type_name("TARGET")->required();
  add_reach_options(*probe, probing.reach, false);
  probe->add_flag("--json", probing.json, "Print the fields of info, and the state, as JSON");
  probe->add_flag("--dump", probing.dump, "Print the raw registers, for a bug report");
  auto* as_model = probe->add_option("--model", probing.model, "Read the device as this model")->type_name("NAME");
  probe->add_option("--profile", probing.profile_file, "Read the device with this profile")
      ->type_name("FILE")
      ->excludes(as_model);

  ScanOptions scanning;
  auto* scan = with_config("scan", "Find the modules in an address range or on a serial line; never writes");
  scan->add_option("where", scanning.range, "Addresses, such as 192.0.2.0/24, or a serial device")
      ->type_name("CIDR|DEVICE")
      ->required();
  scan->add_option("--port", scanning.port, "The Modbus TCP port")->check(CLI::Range(1, 65535))->capture_default_str();
  scan->add_option("--units", scanning.units, "The unit ids to try on a serial line; 1-247 by default")
      ->type_name("LIST");
  add_reach_options(*scan, scanning.reach, true);
  scan->add_flag("--json", scanning.json, "Print only an array of what was found");

  ReadOptions reading;
  auto* read = with_config("read", "Show raw registers as each type in each byte order; never writes");
  read->add_option("target", reading.target, target_help)->type_name("TARGET")->required();
  read->add_option("table", reading.table, "coil, discrete, holding or input")->type_name("TABLE")->required();
  read->add_option("address", reading.address, "From 0, in decimal or with 0x")->type_name("ADDRESS")->required();
  read->add_option("count", reading.count, "2 registers or 8 bits by default")->type_name("COUNT");
  add_reach_options(*read, reading.reach, false);
  read->add_option("--type", reading.types, "Show only these types")
      ->delimiter(',')
      ->allow_extra_args(false)
      ->check(CLI::IsMember({"u16", "i16", "f16", "bcd16", "u32", "i32", "f32", "bcd32", "u64", "i64", "f64"}));
  read->add_flag("--watch", reading.watch, "Read again and again, until Ctrl-C");
  read->add_option("--interval-ms", reading.interval_ms, "From one read to the next")
      ->check(CLI::Range(10, 3600000))
      ->capture_default_str();
  read->add_flag("--json", reading.json, "Print each reading as a line of JSON");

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
  probing.reach.config_file = scanning.reach.config_file = reading.reach.config_file = config_file;
  if (*read) return read_command(reading);
  if (*probe) return probe_command(probing);
  if (*scan) return scan_command(scanning);
  return status_command(config_file, json);
}

}  // namespace io2mqtt::cli
