#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "cli/commands.hpp"
#include "explore/scan.hpp"

// What probe, scan and read share: where they look, and whether the running gateway has to do it for them.
namespace io2mqtt::cli {

struct Target {
  explore::Query query;
  explore::Site site;
  /// What the running gateway has there. Where it has no link, the configured bus or the port's settings.
  explore::Holding holding;
  HttpConfig http;
  std::string state_dir;  ///< Empty without a configuration.

  static Target from(const Config& config);

  /// Adds what the running gateway has at the query's place, and knows of its modules.
  void ask_gateway(std::string_view command);
  /// Through the gateway where it has a link there, and otherwise directly.
  Expected<void> with_reader(const std::function<void(const explore::ReadCells&)>& work) const;
};

bool names_device(std::string_view text);

/// `text` is a serial device, a configured module's name or HOST[:PORT]. On failure it has said why, and gives the exit
/// status.
Expected<Target, int> find_target(std::string_view command, const std::string& text, const ReachOptions& options);
/// The same for a query that has its place.
Expected<Target, int> find_target(std::string_view command, explore::Query query, const ReachOptions& options);

/// Prints the message on standard error, and returns the status.
int complain(std::string_view command, std::string_view message, int status = kExitFailed);

/// While it lives, the first SIGINT or SIGTERM only sets a flag, so that the port is given back and results are shown.
class Interruption {
 public:
  Interruption();
  Interruption(const Interruption&) = delete;
  Interruption& operator=(const Interruption&) = delete;
  ~Interruption();

  static bool has_come();
};

}  // namespace io2mqtt::cli
