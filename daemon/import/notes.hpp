#pragma once

#include <compare>
#include <cstdint>
#include <map>
#include <set>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace io2mqtt::importer {

struct Where {
  std::string file;
  uint32_t line = 0;  ///< From 1. 0 stands for the whole file.

  /// "FILE:LINE: message", fit to print.
  std::string with(std::string_view message) const;
  auto operator<=>(const Where&) const = default;
};

/// Ends the whole import: a file is not YAML, or is past a limit.
struct Refused : std::runtime_error {
  Refused(const Where& where, std::string_view reason) : std::runtime_error(where.with(reason)) {}
};

/// One entity, hub or value cannot be carried over. The import goes on without it.
struct Unusable : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// What was left out or changed, each with its place and the reason.
class Notes {
 public:
  void left_out(const Where& where, std::string_view what, std::string_view reason);
  void changed(const Where& where, std::string message);

  /// In the order of the files. A message that holds for several lines of a file is given once, and names them all.
  std::vector<std::string> lines() const;

 private:
  std::map<std::pair<std::string, std::string>, std::set<uint32_t>> lines_by_file_and_message_;
};

}  // namespace io2mqtt::importer
