#pragma once

#include <string>
#include <vector>

#include "util/expected.hpp"

namespace io2mqtt::config {

/// All that the readers take from the machine. Tests and the fuzzer supply their own. An error is an errno value.
class Disk {
 public:
  virtual ~Disk() = default;

  /// Stops soon after `most` bytes, so a longer result means that the file is too large.
  virtual Expected<std::string, int> read(const std::string& path, size_t most) const = 0;
  /// The names in a folder.
  virtual Expected<std::vector<std::string>, int> list(const std::string& folder) const = 0;
  /// With symbolic links followed, as far as the path exists.
  virtual std::string resolve(const std::string& path) const = 0;
};

class RealDisk : public Disk {
 public:
  Expected<std::string, int> read(const std::string& path, size_t most) const override;
  Expected<std::vector<std::string>, int> list(const std::string& folder) const override;
  std::string resolve(const std::string& path) const override;
};

}  // namespace io2mqtt::config
