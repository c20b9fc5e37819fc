#pragma once

#include "polling/model/history.hpp"

namespace io2mqtt::polling::model {

/// A shutter's motor on two neighbouring relays. It has limit switches, and stands while both relays are closed.
struct Motor {
  size_t opening_relay = 0;  ///< The next one closes.
  Millis open_time{20000};
  Millis close_time{20000};
  double first_position = 40;

  /// Where it truly is, from 0 (closed) to 100.
  double position(const DeviceHistory& device, TimePoint time) const;
};

}  // namespace io2mqtt::polling::model
