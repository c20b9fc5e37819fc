#include <fmt/core.h>

#include <array>

#include "config/point_options.hpp"
#include "config/sections/guards.hpp"
#include "config/sections/sections.hpp"
#include "device/profile/device_class.hpp"

namespace io2mqtt::config {
namespace {

constexpr std::string_view kUseValid = R"("valid", as in "valid": [0, 10], to make a reading outside it null)";
constexpr auto kForeignPointKeys = std::to_array<Section::ForeignKey>({{"min", kUseValid}, {"max", kUseValid}});

/// The options need to fit only one of the points with that name.
void check_options(Section& section, const PointOptions& options, const PossiblePoints& possible) {
  const std::string& name = section.field().key();
  std::optional<std::vector<OptionMistake>> first;
  for (const Point& point : possible.named(name)) {
    auto found = mistakes_when_applied(point, options);
    if (found.empty()) return;
    if (!first) first = std::move(found);
  }
  if (!first) return section.field().key_mistake(possible.unknown_mistake(name));
  for (const OptionMistake& wrong : *first) section[wrong.key].mistake(wrong.message);
}

}  // namespace

std::vector<OptionMistake> mistakes_when_applied(const Point& point, const PointOptions& options) {
  auto found = option_mistakes(point, options);
  const Point applied = with_options(point, options);
  if (options.writable.value_or(false) && !applied.writable) {
    found.push_back({"writable", fmt::format("{} can only be read; take this out", point.name)});
  }
  if (auto mistake = device_class_mistake(applied)) found.push_back({"device_class", std::move(*mistake)});
  for (OptionMistake& wrong : guard_mistakes(applied, options.guards)) found.push_back(std::move(wrong));
  return found;
}

void read_points(const Field& field, const PossiblePoints& possible, ModuleSpec& spec) {
  const size_t before = field.mistakes();
  for (const Field& member : field.members()) {
    Section section(member);
    PointOptions& options = spec.points[member.key()] = read_point_options(section);
    options.guards = read_guards(section);
    check_options(section, options, possible);
    section.refuse_other_keys(kForeignPointKeys);
  }
  // A relay that has a mistake would make the others of its group look wrong too.
  if (field.mistakes() == before) check_guards(field, spec, possible.profiles());
}

}  // namespace io2mqtt::config
