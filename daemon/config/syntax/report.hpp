#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace io2mqtt::config {

/// Both count from 1, the column in characters. Line 0 stands for the whole file.
struct Place {
  uint32_t line = 0;
  uint32_t column = 0;
  auto operator<=>(const Place&) const = default;
};

/// The mistakes in one file.
class Report {
 public:
  explicit Report(std::string file) : file_(std::move(file)) {}

  void add(Place place, std::string message);
  size_t count() const { return entries_.size() + unlisted_; }
  /// "FILE:LINE:COLUMN: message", in the order of the file.
  std::vector<std::string> lines() const;

 private:
  std::string file_;
  std::vector<std::pair<Place, std::string>> entries_;
  size_t unlisted_ = 0;
};

}  // namespace io2mqtt::config
