#pragma once

#include <asio/io_context.hpp>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "polling/model/world.hpp"
#include "util/fd.hpp"

namespace io2mqtt::bridge::model {

using polling::model::World;

/// What the bridge's code takes for the machine that it runs on. In this test program, the linker finds the steady
/// clock, the kernel's timers and serial/tty.hpp in simulated_machine.cpp, and all else is the gateway's own code.
///
/// A serial port or a connection is a pair of sockets. Whenever the port's thread waits, it runs the event loop and the
/// world's events itself, so a run has no races, and is the same each time.
class Machine {
 public:
  explicit Machine(World& its_world);
  Machine(const Machine&) = delete;
  ~Machine();

  /// Runs the loop, and reads what the gateway has written, until nothing more happens at this instant.
  void settle();

  World& world;
  asio::io_context loop;
  std::map<std::string, Fd> serial_ports;  ///< The gateway's end of each, by its path.
  /// Each reads what waits at the far end of a port or connection, and says whether there was anything.
  std::vector<std::function<bool()>> readers;
  uint64_t waits = 0;  ///< Of the port's thread.
  std::map<int, uint64_t> timer_settings;
};

}  // namespace io2mqtt::bridge::model
