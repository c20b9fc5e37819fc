#include <CLI/CLI.hpp>
#include <cmath>
#include <cstdlib>

#include "sim/simulator.hpp"
#include "util/log.hpp"

namespace io2mqtt::sim {
namespace {

constexpr int kWrongUsage = 2;

template <class T>
T or_usage_error(Expected<T> parsed) {
  if (!parsed) throw CLI::ValidationError(parsed.error());
  return *std::move(parsed);
}

/// CLI::Range alone lets "nan" through.
CLI::Validator up_to(double most) {
  const CLI::Validator not_nan(
      [](const std::string& text) { return std::isnan(std::strtod(text.c_str(), nullptr)) ? "not a number" : ""; }, "");
  return CLI::Range(0.0, most) & not_nan;
}

void add_options(CLI::App& app, Options& options) {
  app.set_version_flag("--version", "io2mqtt-sim " IO2MQTT_VERSION);
  app.add_option_function<std::vector<std::string>>(
         "models",
         [&options](const std::vector<std::string>& words) {
           for (const std::string& word : words) options.batches.push_back(or_usage_error(Batch::parse(word)));
         },
         "A name from io2mqtt models, or a profile's file. Default: the five NKWOD models, or none with --meter")
      ->type_name("MODEL[:COUNT]");
  auto* bind = app.add_option("--bind", options.listen.host, "The address to listen on")->capture_default_str();
  auto* port = app.add_option("--port", options.listen.port, "The first module's port. Default: free ports");
  auto* dial =
      app.add_option_function<std::string>(
             "--dial", [&options](const std::string& text) { options.dial = or_usage_error(Address::parse(text)); },
             "Call a gateway's listener, and do not listen")
          ->type_name("HOST:PORT")
          ->excludes(bind, port);
  app.add_option("--serial", options.serial, "Be units on a pseudo-terminal behind this symlink, and do not listen")
      ->type_name("PATH")
      ->excludes(bind, port, dial);
  app.add_option_function<int>(
         "--unit-id", [&options](int unit_id) { options.unit_id = unit_id; },
         "The unit id of a profile's device; with --serial, of the first unit. Default: 1")
      ->check(CLI::Range(1, 255));
  app.add_option("--first-serial", options.first_serial, "The first module's serial number")->capture_default_str();
  auto* rate = app.add_option("--rate", options.movement.rate, "Input changes a second, for each module")
                   ->capture_default_str()
                   ->check(up_to(Movement::kMostRate));
  auto* pulses = app.add_option("--pulse-hz", options.movement.pulse_hz, "A pulse train on input 8 of each N7282P")
                     ->check(up_to(Movement::kMostPulseHz));
  app.add_flag("--noise", options.movement.noise,
               "Make each reply to a poll differ, in a register that is not published");
  app.add_flag_callback(
         "--still", [&options] { options.movement.rate = 0; }, "No input changes at random")
      ->excludes(rate, pulses);
  app.add_flag("--tank", options.wiring.tank, "A 4-20 mA level sensor on analog input 1 of each NA7348V");
  app.add_option("--tap", options.wiring.tap, "A water meter with a pulse for each litre, on input 2 of each N7282P")
      ->type_name("LITRES_A_MINUTE")
      ->check(up_to(Wiring::kMostLitresPerMin));
  app.add_flag("--button", options.wiring.button, "A button on input 1, with a short, long or double press every 5 s");
  app.add_option("--seed", options.seed, "The same seed gives the same movements")->capture_default_str();
  app.add_option("--meter", options.meter, "Add an RS485 meter on a pseudo-terminal, behind this symlink")
      ->type_name("PATH");
  auto* control = app.add_flag("--control", options.control, "Take JSON requests on standard input, until it ends");
  app.add_flag("--timestamps", options.timestamps, "Record when each input change was first read")->needs(control);
}

int run(int argc, char** argv) {
  Options options;
  CLI::App app("Simulated Modbus devices, for trying io2mqtt without hardware.", "io2mqtt-sim");
  add_options(app, options);
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? EXIT_SUCCESS : kWrongUsage;
  }
  if (options.batches.empty() && options.meter.empty()) {
    for (const Model& model : models()) options.batches.push_back({&model});
  }
  const auto done = simulate(options);
  if (!done) log::error("{}", done.error());
  return done ? EXIT_SUCCESS : EXIT_FAILURE;
}

}  // namespace
}  // namespace io2mqtt::sim

int main(int argc, char** argv) { return io2mqtt::sim::run(argc, argv); }
