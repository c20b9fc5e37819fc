#pragma once

#include <map>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "config/profiles/point.hpp"
#include "config/syntax/field.hpp"
#include "device/profile/profile.hpp"

namespace io2mqtt::config {

/// A profile's points, each with the entry that it came from, and the checks that take more than one of them.
class PointList {
 public:
  void read(const Field& field, const PointDefaults& defaults);
  void check(std::span<const Block> blocks);
  std::vector<Point> take() { return std::move(points_); }

 private:
  bool add(Point point, const Field& entry);
  /// One mistake for each key is enough for an entry with a "count".
  void mistake(size_t point, std::string_view key, std::string_view message);
  void check_relation(size_t point, const Relation& relation, std::span<const std::string> names);
  void check_group(std::vector<size_t> members);
  void check_relay_addresses();

  std::vector<Point> points_;
  std::vector<Field> entries_;
  std::map<std::string, size_t> index_;
  std::set<std::string> reported_;
};

}  // namespace io2mqtt::config
