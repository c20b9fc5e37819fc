#pragma once

#include <csignal>

namespace io2mqtt::service {

/// Whether SIGTERM or SIGINT has come, and waits for the main thread to take it.
inline bool is_stop_pending() {
  sigset_t pending;
  sigpending(&pending);
  return sigismember(&pending, SIGTERM) == 1 || sigismember(&pending, SIGINT) == 1;
}

}  // namespace io2mqtt::service
