#pragma once

#include <string>

#include "device/overview.hpp"

namespace io2mqtt::service {

/// Tells systemd how the gateway is doing. Without systemd it does nothing.
class Supervisor {
 public:
  /// Holds off the time limit on a start.
  static void still_starting();
  static void ready();
  /// Also holds off the watchdog, which nothing feeds while thousands of links are made.
  static void reloading();
  static void stopping();
  /// Feeds the watchdog only while `healthy`.
  void report(const Overview& overview, bool healthy);

 private:
  std::string status_;
  bool healthy_ = true;
};

/// Such as "48/50 modules online, broker connected".
std::string status_line(const Overview& overview);

}  // namespace io2mqtt::service
