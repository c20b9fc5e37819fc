#pragma once

#include <map>
#include <set>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "device/event.hpp"
#include "device/profile/module_spec.hpp"

namespace io2mqtt::control {

/// A point that a rule rests on.
struct RuleSource {
  std::string owner;  ///< The relay or the cover that has the rule.
  PointName name;
  bool is_level = false;  ///< Otherwise it is a trigger's input.
};

std::vector<RuleSource> sources_of(const ModuleSpec& module);

/// Which modules have rules that rest on which others. It never changes.
class Watchers {
 public:
  using Names = std::set<std::string>;

  explicit Watchers(std::span<const ModuleSpec> modules);

  /// The modules with a control or a gate that reads a level of this one, or that must learn which points it has.
  const Names& of_levels(const std::string& module) const;
  /// The modules with a trigger that this event may set off.
  const Names& of_event(const std::string& module, const Event& event) const;

 private:
  std::map<std::string, Names> of_levels_;
  std::map<std::pair<std::string, std::string>, Names> of_inputs_;
  Names none_;
};

}  // namespace io2mqtt::control
