#pragma once

#include <string>
#include <vector>

// What the kernel says about this machine's serial ports. None is opened.
namespace io2mqtt {

struct SerialPortInfo {
  std::string path;    ///< In /dev/serial/by-id where it has such a name, which lasts when it is plugged in again.
  std::string device;  ///< Such as /dev/ttyUSB0.
};

/// Adapters that can be unplugged come first. `root` is put before /sys and /dev.
std::vector<SerialPortInfo> list_serial_ports(const std::string& root = "");

/// Whether the path leads to one of those, or to a pseudo-terminal. A console, /dev/tty and /dev/null are none.
bool is_serial_port(const std::string& path);

}  // namespace io2mqtt
