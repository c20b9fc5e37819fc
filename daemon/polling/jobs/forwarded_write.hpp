#pragma once

#include <string>
#include <vector>

#include "device/profile/layout.hpp"
#include "modbus/request_parts.hpp"

namespace io2mqtt::polling {

/// What another master's write does to a module's points.
struct WriteEffect {
  struct Touch {
    size_t point = 0;
    /// What the point is given. Empty if the write covers only a part of it, or starts its timer.
    std::vector<uint16_t> words;
  };

  std::vector<Touch> touches;
  /// False if an address or a relay's code is not in the profile, so that the write may do anything.
  bool is_described = true;
};

/// `parts` must write something. The error says why the write must not be passed on.
Expected<WriteEffect> check_forwarded_write(const modbus::RequestParts& parts, const Layout& layout);

/// Whether the read covers a counter that has a clear-on-read setting, whatever that is now.
bool reads_clearable_counter(Block read, const Layout& layout);

}  // namespace io2mqtt::polling
