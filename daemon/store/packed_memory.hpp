#pragma once

#include <memory>
#include <string>

#include "device/stored/memory.hpp"

namespace io2mqtt::store {

/// A module's memory as one run of bytes, in about a quarter of the room that its maps take. It never changes, so
/// copies share the bytes. The format is never written to disk.
class PackedMemory {
 public:
  PackedMemory() = default;
  /// Leaves out `totals_lost` and `is_unread`, which belong to the whole store.
  explicit PackedMemory(const ModuleMemory& memory);

  ModuleMemory unpack() const;
  bool operator==(const PackedMemory& other) const { return bytes_ && other.bytes_ && *bytes_ == *other.bytes_; }

 private:
  std::shared_ptr<const std::string> bytes_;
};

}  // namespace io2mqtt::store
