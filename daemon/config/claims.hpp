#pragma once

#include <map>
#include <string>
#include <vector>

#include "config/disk.hpp"
#include "config/syntax/field.hpp"
#include "util/ip.hpp"

namespace io2mqtt::config {

/// The ports and serial devices that the configuration uses. A second use is reported at its field.
class Claims {
 public:
  enum class Transport : uint8_t { tcp, udp };

  explicit Claims(const Disk& disk) : disk_(disk) {}

  void port(const Field& field, Transport transport, const std::string& bind, uint16_t port);
  void device(const Field& field, const std::string& path);

 private:
  struct Binding {
    IpAddress address;
    std::string user;
  };

  const Disk& disk_;
  std::map<std::pair<Transport, uint16_t>, std::vector<Binding>> ports_;
  std::map<std::string, std::string> devices_;
};

}  // namespace io2mqtt::config
