#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "util/expected.hpp"

// One function for each command, each in a file of its own. They return the exit status.
namespace io2mqtt::cli {

inline constexpr int kExitDone = 0;
inline constexpr int kExitFailed = 1;
inline constexpr int kExitUsage = 2;
inline constexpr int kExitBadConfig = 78;

/// How probe, scan and read reach a device.
struct ReachOptions {
  std::string config_file;
  std::optional<int> unit_id;
  std::optional<int> timeout_ms;
  bool rtu = false;
  bool ascii = false;
  // Of a serial port. Only a scan takes more than one of each.
  std::vector<uint32_t> bauds;
  std::vector<std::string> parities;
  std::optional<int> stop_bits;
  std::optional<int> data_bits;
  bool echo = false;
};

struct ProbeOptions {
  std::string target;  ///< HOST[:PORT], a serial device, or a configured module's name.
  ReachOptions reach;
  bool json = false;
  bool dump = false;
  // With neither, the module is identified.
  std::string model;
  std::string profile_file;
};

struct ScanOptions {
  std::string range;  ///< Or a serial device.
  uint16_t port = 502;
  ReachOptions reach;
  std::string units;
  bool json = false;
};

struct ReadOptions {
  std::string target;
  ReachOptions reach;
  std::string table;
  std::string address;
  std::optional<int> count;
  std::vector<std::string> types;  ///< Empty: all.
  bool watch = false;
  int interval_ms = 1000;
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

int setup_command(const std::string& config_file, const SetupOptions& options);
int run_command(const std::string& config_file);
int check_command(const std::string& config_file, bool print);
int models_command(const std::string& config_file, const std::string& name);
int import_command(const std::string& file, const std::string& out);
int probe_command(const ProbeOptions& options);
int scan_command(const ScanOptions& options);
int read_command(const ReadOptions& options);
int status_command(const std::string& config_file, bool json);

/// Parses the command line and runs the command.
int run_command_line(int argc, char** argv);

}  // namespace io2mqtt::cli
