#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "config/profiles/catalog.hpp"
#include "config/profiles/point.hpp"
#include "config/values.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr size_t kLongestPointName = 64;
constexpr size_t kLongestIdentity = 10;

std::optional<std::string> point_name_mistake(const std::string& name) {
  if (name.size() > kLongestPointName ||
      to_lower(name).find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_") != std::string::npos) {
    return fmt::format(
        R"(is not a point's name; use up to {} ASCII letters, digits and "_", and put the rest in "label")",
        kLongestPointName);
  }
  if (name == "ts" || name == "id") return "is taken by a field of the payloads; choose another";
  return std::nullopt;
}

std::string read_identity(const Field& field) {
  const std::string text = field.filled_text().value_or("");
  // The module's own answer loses its padding and its "LW " before the two are compared.
  const std::string_view name = trim(trim(text).substr(trim(text).starts_with("LW ") ? 3 : 0));
  if (name.size() > kLongestIdentity || (name.empty() && !text.empty()) ||
      std::any_of(name.begin(), name.end(), [](char c) { return c < ' ' || c > '~'; })) {
    field.mistake("registers 11 to 15 hold 1 to 10 ASCII characters; copy the model that io2mqtt probe shows");
  }
  return std::string(name);
}

/// A profile's points, each with the entry that it came from.
class PointList {
 public:
  void read(const Field& field, uint16_t max_read) {
    for (const Field& item : field.items(kMaxProfilePoints)) {
      Section section(item);
      auto points = read_profile_points(section, max_read);
      section.refuse_other_keys();
      if (points_.size() + points.size() > kMaxProfilePoints) {
        return item.mistake(fmt::format("this makes more than {} points, the limit", kMaxProfilePoints));
      }
      for (Point& point : points) {
        if (!add(std::move(point), item)) break;
      }
    }
  }

  void check_relations() const {
    std::vector<std::string> names;
    for (const Point& point : points_) names.push_back(point.name);
    for (const Relation& relation : kRelations) {
      const Field* reported = nullptr;
      for (size_t index = 0; index < points_.size(); ++index) {
        const Field& entry = entries_[index];
        // One mistake is enough for an entry with a "count".
        if (reported != nullptr && reported->mention() == entry.mention()) continue;
        if (const auto mistake = relation_mistake(relation, points_[index].*relation.name, names)) {
          Section section(entry);
          section[relation.key].mistake(*mistake);
          reported = &entry;
        }
      }
    }
  }

  std::vector<Point> take() { return std::move(points_); }

 private:
  bool add(Point point, const Field& entry) {
    auto mistake = point_name_mistake(point.name);
    if (!mistake) {
      const auto [first, is_new] = index_.emplace(point.name, points_.size());
      if (!is_new) mistake = fmt::format("is the name of {} too; rename one", entries_[first->second].mention());
    }
    if (mistake) {
      Section section(entry);
      section["name"].mistake(fmt::format("{} {}", quote(point.name), *mistake));
      return false;
    }
    points_.push_back(std::move(point));
    entries_.push_back(entry);
    return true;
  }

  std::optional<std::string> relation_mistake(const Relation& relation, const std::string& name,
                                              std::span<const std::string> names) const {
    if (name.empty()) return std::nullopt;
    const auto target = index_.find(name);
    if (target == index_.end())
      return fmt::format("no point is named {}{}", quote(name), suggestion(name, names, "use"));
    if (relation.suits(points_[target->second])) return std::nullopt;
    return fmt::format("{} must be {}; change it, or name another point", quote(name), relation.wanted);
  }

  std::vector<Point> points_;
  std::vector<Field> entries_;
  std::map<std::string, size_t> index_;
};

}  // namespace

std::optional<Profile> read_profile(std::string_view bytes, Report& report) {
  const auto root = parse_document(bytes, report);
  if (!root) return std::nullopt;
  Section section(Field(*root, report));
  Profile profile;
  section["$schema"].text();
  set_from(profile.model, read_mqtt_text(section.required("model", "\"my-meter\"")));
  set_from(profile.manufacturer, read_mqtt_text(section["manufacturer"]));
  profile.identity = read_identity(section["identity"]);
  set_from(profile.max_gap, section["max_gap"].whole<uint16_t>(0, 2000));
  set_from(profile.max_read, section["max_read"].whole<uint16_t>(1, 125));

  const Field field = section.required("points", R"([{"name": "t", "kind": "value", "table": "input", "address": 0}])");
  const size_t before = report.count();
  PointList list;
  list.read(field, profile.max_read);
  list.check_relations();
  profile.points = list.take();
  if (field.is(Node::Type::array) && profile.points.empty() && report.count() == before) {
    field.mistake("the list is empty; add a point");
  }
  section.refuse_other_keys();
  if (profile.model.empty()) return std::nullopt;
  return profile;
}

}  // namespace io2mqtt::config
