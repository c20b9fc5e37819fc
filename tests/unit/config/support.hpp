#pragma once

#include <doctest/doctest.h>
#include <fmt/format.h>

#include "config/memory_disk.hpp"

namespace io2mqtt::config {

inline std::string joined(const Mistakes& mistakes) { return fmt::format("{}", fmt::join(mistakes, "\n")); }

inline Mistakes mistakes_in(std::string_view text, const MemoryDisk& disk = {}) {
  const auto result = disk.load(text);
  return result ? Mistakes() : result.error();
}

inline Config loaded(std::string_view text, const MemoryDisk& disk = {}) {
  auto result = disk.load(text);
  REQUIRE_MESSAGE(result.has_value(), joined(result.error()));
  return std::move(*result);
}

/// There is just one mistake, and it holds `part`.
inline void check_only(const Mistakes& mistakes, std::string_view part) {
  CHECK_MESSAGE((mistakes.size() == 1 && mistakes.front().find(part) != std::string::npos),
                fmt::format("wanted: {}\ngot: {}", part, joined(mistakes)));
}

inline void refused(std::string_view text, std::string_view part, const MemoryDisk& disk = {}) {
  check_only(mistakes_in(text, disk), part);
}

}  // namespace io2mqtt::config
