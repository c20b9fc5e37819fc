#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "util/expected.hpp"

// One function for each command, each in a file of its own. They return the exit status.
namespace io2mqtt::cli {

inline constexpr int kExitDone = 0;
inline constexpr int kExitFailed = 1;
inline constexpr int kExitUsage = 2;
inline constexpr int kExitBadConfig = 78;

struct ProbeOptions {
  std::string address;  ///< HOST[:PORT]
  int unit_id = 1;
  int timeout_ms = 1000;
  bool json = false;
  bool dump = false;
  bool rtu = false;
  std::string profile_file;  ///< Empty: the module is identified.
};

struct ScanOptions {
  std::string range;
  uint16_t port = 502;
  int unit_id = 1;
  int timeout_ms = 1000;
  bool json = false;
};

/// What is not given is asked for.
struct SetupOptions {
  std::optional<std::string> broker;
  std::optional<std::string> username;
  std::optional<std::string> password_file;
  std::optional<std::string> ca_file;
  std::string scan;
  uint16_t port = 502;  ///< That the scan tries.
  std::string bind;
  bool yes = false;
};

/// Scans as the command does, and gives each module's entry as JSON.
Expected<std::vector<std::string>> scan_for_entries(const ScanOptions& options);

int setup_command(const std::string& config_file, const SetupOptions& options);
int run_command(const std::string& config_file);
int check_command(const std::string& config_file, bool print);
int models_command(const std::string& config_file, const std::string& name);
int import_command(const std::string& file, const std::string& out);
int probe_command(const ProbeOptions& options);
int scan_command(const ScanOptions& options);
int status_command(const std::string& config_file, bool json);

/// Parses the command line and runs the command.
int run_command_line(int argc, char** argv);

}  // namespace io2mqtt::cli
