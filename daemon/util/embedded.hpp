#pragma once

#include <span>
#include <string_view>

namespace io2mqtt {

/// A file that the build compiled in (see io2mqtt_embed in cmake/parts.cmake).
struct EmbeddedFile {
  std::string_view name;
  std::string_view bytes;
};

}  // namespace io2mqtt
