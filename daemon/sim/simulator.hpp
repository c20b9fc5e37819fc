#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "device/profile/profile.hpp"
#include "sim/device.hpp"
#include "sim/model.hpp"
#include "sim/wiring.hpp"
#include "util/expected.hpp"

namespace io2mqtt::sim {

/// So many modules of one model.
struct Batch {
  const Model* model = nullptr;  ///< Null if they play `profile`.
  std::shared_ptr<const Profile> profile;
  uint32_t count = 1;

  /// "MODEL" or "MODEL:COUNT". A profile's file may stand for the model.
  static Expected<Batch> parse(std::string_view text);
};

struct Address {
  std::string host;
  uint16_t port = 0;

  /// "HOST:PORT" or "[IPV6]:PORT".
  static Expected<Address> parse(std::string_view text);
};

struct Options {
  std::vector<Batch> batches;
  Address listen{"127.0.0.1"};  ///< Of the first module. Port 0 gives each a free one.
  std::optional<Address> dial;
  uint32_t first_serial = 1001;
  uint32_t seed = 1;
  Movement movement{.rate = 0.2};
  Wiring wiring;
  std::string meter;    ///< Where to put the link to its terminal. Empty: no meter.
  std::string serial;   ///< If not empty, the modules are units on a terminal behind this link, and have no sockets.
  uint8_t unit_id = 1;  ///< Of each device that plays a profile. On a terminal, of the first unit.
  bool control = false;
  bool timestamps = false;
};

/// Prints the modules' entries for the gateway's configuration, and serves them until it is told to stop.
Expected<void> simulate(const Options& options);

}  // namespace io2mqtt::sim
