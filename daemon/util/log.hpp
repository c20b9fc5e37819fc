#pragma once

#include <fmt/core.h>

#include <chrono>
#include <string_view>

/// One line for each call, on standard error. Any thread may call.
namespace io2mqtt::log {

enum class Level { debug, info, warning, error, none };

void set_level(Level level);
bool enabled(Level level);

/// From now on no call waits for a reader that has fallen behind. Lines wait in memory instead, up to a limit.
void never_wait();
/// Gives the lines that wait this long to be written, before the process ends.
void flush(std::chrono::milliseconds longest);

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
