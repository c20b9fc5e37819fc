#pragma once

#include <sstream>
#include <string>

/// The bytes of "01 03 C4".
inline std::string hex(const std::string& text) {
  std::istringstream digits(text);
  std::string bytes;
  for (unsigned value = 0; digits >> std::hex >> value;) bytes += static_cast<char>(value);
  return bytes;
}
