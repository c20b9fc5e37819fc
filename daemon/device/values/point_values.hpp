#pragma once

#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "device/values/value.hpp"

namespace io2mqtt {
inline namespace device {

/// A list of indexes into a layout's points, each with its value. It takes a third of the memory of a vector of such
/// pairs, which is much of what a module costs in a large fleet.
class PointValues {
 public:
  using value_type = std::pair<size_t, Value>;

  PointValues() = default;
  PointValues(std::initializer_list<value_type> values) {
    for (const auto& [point, value] : values) emplace_back(point, value);
  }

  class Iterator {
   public:
    Iterator(const PointValues& list, size_t place) : list_(&list), place_(place) {}
    value_type operator*() const { return (*list_)[place_]; }
    void operator++() { ++place_; }
    bool operator==(const Iterator&) const = default;

   private:
    const PointValues* list_;
    size_t place_;
  };

  Iterator begin() const { return {*this, 0}; }
  Iterator end() const { return {*this, size()}; }
  size_t size() const { return entries_.size(); }
  bool empty() const { return entries_.empty(); }
  value_type operator[](size_t place) const;
  value_type front() const { return (*this)[0]; }

  void reserve(size_t count) { entries_.reserve(count); }
  void emplace_back(size_t point, const Value& value);

  bool operator==(const PointValues&) const = default;

 private:
  struct Entry {
    uint32_t point = 0;
    uint32_t kind = 0;  ///< The value's index in its variant.
    uint64_t bits = 0;  ///< For text, an index into `texts_`.
    bool operator==(const Entry&) const = default;
  };

  std::vector<Entry> entries_;
  std::vector<std::string> texts_;
};

}  // namespace device
}  // namespace io2mqtt
