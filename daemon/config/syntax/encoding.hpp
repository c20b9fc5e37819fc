#pragma once

#include <string>
#include <string_view>

#include "util/expected.hpp"

namespace io2mqtt::config {

/// Drops a byte-order mark and turns UTF-16 into UTF-8. Other bytes pass as they are, valid UTF-8 or not.
Expected<std::string> unmarked_text(std::string_view bytes);

}  // namespace io2mqtt::config
