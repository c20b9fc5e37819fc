#include <fmt/core.h>

#include <algorithm>

#include "config/point_options.hpp"
#include "config/sections/guards.hpp"
#include "config/sections/sections.hpp"
#include "device/profile/device_class.hpp"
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

std::vector<OptionMistake> mistakes_when_applied(const Point& point, const PointOptions& options) {
  auto found = option_mistakes(point, options);
  ModuleSpec spec;
  spec.points[point.name] = options;
  const Point applied = make_layout({.points = {point}}, spec).points.front();
  if (options.writable.value_or(false) && !applied.writable) {
    found.push_back({"writable", fmt::format("{} can only be read; take this out", point.name)});
  }
  if (auto mistake = device_class_mistake(applied)) found.push_back({"device_class", std::move(*mistake)});
  for (OptionMistake& wrong : guard_mistakes(applied, options.guards)) found.push_back(std::move(wrong));
  return found;
}

/// The points that a module may turn out to have.
class PossiblePoints {
 public:
  PossiblePoints(const Profile* model, const Catalog& catalog) : model_(model) {
    for (const Profile& profile : catalog.profiles) {
      if (model != nullptr ? &profile == model : !profile.identity.empty()) profiles_.push_back(&profile);
    }
  }

  /// The options need to fit only one of the points with that name.
  void check(Section& section, const PointOptions& options) const {
    std::optional<std::vector<OptionMistake>> first;
    for (const Point& point : named(section.field().key())) {
      auto found = mistakes_when_applied(point, options);
      if (found.empty()) return;
      if (!first) first = std::move(found);
    }
    if (!first) return report_unknown(section.field());
    for (const OptionMistake& wrong : *first) section[wrong.key].mistake(wrong.message);
  }

  const std::vector<const Profile*>& profiles() const { return profiles_; }

 private:
  std::vector<Point> named(const std::string& name) const {
    std::vector<Point> points;
    for (const Profile* profile : profiles_) {
      if (const Point* point = profile->find(name)) points.push_back(*point);
    }
    if (model_ == nullptr) {
      for (Point& point : self_described(name)) points.push_back(std::move(point));
    }
    return points;
  }

  void report_unknown(const Field& field) const {
    std::vector<std::string> names;
    for (const Profile* profile : profiles_) {
      for (const Point& point : profile->points) names.push_back(point.name);
    }
    if (model_ != nullptr) {
      field.key_mistake(fmt::format("{} has no such point{}", model_->model, suggestion(field.key(), names, "it has")));
    } else {
      const std::string near = did_you_mean(field.key(), names);
      field.key_mistake("no module that identifies itself has such a point" +
                        (near.empty() ? R"(; if it is in a profile of yours, add "model")" : near));
    }
  }

  const Profile* model_;
  std::vector<const Profile*> profiles_;
};

}  // namespace

void read_points(const Field& field, const Profile* profile, const Catalog& catalog, ModuleSpec& spec) {
  const size_t before = field.mistakes();
  const PossiblePoints possible(profile, catalog);
  for (const Field& member : field.members()) {
    Section section(member);
    PointOptions& options = spec.points[member.key()] = read_point_options(section);
    options.guards = read_guards(section);
    possible.check(section, options);
    section.refuse_other_keys();
  }
  // A relay that has a mistake would make the others of its group look wrong too.
  if (field.mistakes() == before) check_guards(field, spec, possible.profiles());
}

}  // namespace io2mqtt::config
