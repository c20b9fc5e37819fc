#include "config/sections/possible_points.hpp"

#include <fmt/core.h>

#include "config/syntax/field.hpp"
#include "device/profile/layout.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

bool is_numbered(std::string_view name, std::string_view prefix, std::string_view suffix = {}) {
  if (name.size() <= prefix.size() + suffix.size() || !name.starts_with(prefix) || !name.ends_with(suffix))
    return false;
  const std::string_view number = name.substr(prefix.size(), name.size() - prefix.size() - suffix.size());
  return number.front() != '0' && number.find_first_not_of("0123456789") == std::string_view::npos;
}

/// What a point of this name could be on a module that describes itself.
std::vector<Point> self_described(const std::string& name) {
  if (is_numbered(name, "di") || is_numbered(name, "di", "_pulse")) {
    return {{.name = name, .kind = Kind::input, .type = Type::boolean}};
  }
  if (is_numbered(name, "do")) return {{.name = name, .kind = Kind::relay, .type = Type::boolean}};
  if (is_numbered(name, "ai")) return {{.name = name, .type = Type::f32}};
  if (is_numbered(name, "reg")) {
    return {{.name = name, .kind = Kind::setting}, {.name = name, .kind = Kind::setting, .type = Type::boolean}};
  }
  return {};
}

}  // namespace

PossiblePoints::PossiblePoints(const Profile* model, const Catalog& catalog) : model_(model) {
  for (const Profile& profile : catalog.profiles) {
    if (model != nullptr ? &profile == model : !profile.identity.empty()) profiles_.push_back(&profile);
  }
}

std::vector<Point> PossiblePoints::named(const std::string& name) const {
  std::vector<Point> points;
  for (const Profile* profile : profiles_) {
    if (const Point* point = profile->find(name)) points.push_back(*point);
  }
  if (model_ == nullptr) {
    for (Point& point : self_described(name)) points.push_back(std::move(point));
  }
  return points;
}

std::string PossiblePoints::unknown_mistake(const std::string& name, std::vector<std::string> more) const {
  for (const Profile* profile : profiles_) {
    for (const Point& point : profile->points) more.push_back(point.name);
  }
  if (model_ != nullptr) return fmt::format("{} has no such point{}", model_->model, suggestion(name, more, "it has"));
  const std::string near = did_you_mean(name, more);
  return "no module that identifies itself has such a point" +
         (near.empty() ? R"(; if it is in a profile of yours, add "model")" : near);
}

Point with_options(const Point& point, const PointOptions& options) {
  ModuleSpec spec;
  spec.points[point.name] = options;
  return make_layout({.points = {point}}, spec).points.front();
}

}  // namespace io2mqtt::config
