#pragma once

#include <string>

#include "config/config.hpp"
#include "util/fd.hpp"

namespace io2mqtt::service {

class Gateway;

/// The main thread of `io2mqtt run`: signals, reloads, and the gateway's chores.
class Daemon {
 public:
  /// Holds back SIGHUP, SIGINT and SIGTERM from now on. Must come before any thread is started.
  explicit Daemon(std::string config_file);

  /// Until SIGTERM or SIGINT. If a part does not stop in time, it ends the process with status 0 by itself.
  void run(Config config);

 private:
  int wait_for_signal(Millis longest);
  void reload(Gateway& gateway);

  std::string config_file_;
  Fd signals_;
  Fd wake_;
};

}  // namespace io2mqtt::service
