#pragma once

#include <string>

namespace io2mqtt::mqtt {

struct Message {
  std::string topic;
  std::string payload;
  int qos = 0;
  bool retained = false;
};

}  // namespace io2mqtt::mqtt
