#pragma once

#include <fmt/core.h>

#include <string_view>

/// One line for each call, on standard error. Safe on a link's thread, which has no other descriptor to log to.
namespace io2mqtt::log {

enum class Level { debug, info, warning, error };

void set_level(Level level);
bool enabled(Level level);

/// Control characters and invalid UTF-8 are escaped, so that no text from outside can forge a line.
void write(Level level, std::string_view line);

template <class... Args>
void debug(fmt::format_string<Args...> format, Args&&... args) {
  if (enabled(Level::debug)) write(Level::debug, fmt::format(format, std::forward<Args>(args)...));
}

template <class... Args>
void info(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::info, fmt::format(format, std::forward<Args>(args)...));
}

template <class... Args>
void warning(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::warning, fmt::format(format, std::forward<Args>(args)...));
}

template <class... Args>
void error(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::error, fmt::format(format, std::forward<Args>(args)...));
}

}  // namespace io2mqtt::log
