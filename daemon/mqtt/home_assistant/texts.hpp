#pragma once

#include <string>
#include <string_view>

#include "config/config.hpp"

namespace io2mqtt::mqtt::home_assistant {

/// An entity's name, or a part of one, in `language`. The source and the built-in profiles have the English texts, and
/// each other language has a table. A text that its table lacks stays as it is.
std::string translated(Language language, std::string_view english);

}  // namespace io2mqtt::mqtt::home_assistant
