#include "util/serial_ports.hpp"

#include <doctest/doctest.h>

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <string>

namespace io2mqtt {

TEST_CASE("serial ports are listed by their lasting names, without consoles and ports that are not fitted") {
  namespace fs = std::filesystem;
  std::string root = fs::temp_directory_path() / "io2mqtt-ports-XXXXXX";
  REQUIRE(::mkdtemp(root.data()) != nullptr);
  const fs::path ttys = root + "/sys/class/tty";
  for (const char* folder : {"console", "tty1", "ttyS0/device", "ttyS1/device", "ttyS2/device", "ttyUSB0/device"}) {
    fs::create_directories(ttys / folder);
  }
  std::ofstream(ttys / "console/active") << "tty1 ttyS0\n";
  std::ofstream(ttys / "ttyS1/type") << "4\n";
  std::ofstream(ttys / "ttyS2/type") << "0\n";
  fs::create_directories(root + "/dev/serial/by-id");
  fs::create_symlink("../../ttyUSB0", root + "/dev/serial/by-id/usb-adapter");
  const auto ports = list_serial_ports(root);
  fs::remove_all(root);

  REQUIRE(ports.size() == 2);
  CHECK(ports[0].path == "/dev/serial/by-id/usb-adapter");
  CHECK(ports[0].device == "/dev/ttyUSB0");
  CHECK(ports[1].path == "/dev/ttyS1");
}

}  // namespace io2mqtt
