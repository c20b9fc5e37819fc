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
  uint32_t file = 0;  ///< Which of its report's files.
  bool operator==(const Place&) const = default;
};

/// The mistakes in one file, or in several that are read as one.
class Report {
 public:
  explicit Report(std::string file) : files_{std::move(file)} {}

  /// Returns the number by which places name it.
  uint32_t add_file(std::string file);
  const std::vector<std::string>& files() const { return files_; }
  const std::string& file_name(uint32_t file) const { return files_.at(file); }

  void add(Place place, std::string message);
  size_t count() const { return entries_.size() + unlisted_; }
  /// "FILE:LINE:COLUMN: message", in the order of the files and their lines.
  std::vector<std::string> lines() const;

 private:
  std::vector<std::string> files_;
  std::vector<std::pair<Place, std::string>> entries_;
  size_t unlisted_ = 0;
};

}  // namespace io2mqtt::config
