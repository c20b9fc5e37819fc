#pragma once

#include <memory>
#include <optional>
#include <stop_token>
#include <vector>

#include "config/config.hpp"
#include "explore/counter_guard.hpp"
#include "explore/known_modules.hpp"
#include "explore/query.hpp"

namespace io2mqtt::explore {

/// What a configuration has at the places that are looked at. Host names are looked up, which may take long.
struct Site {
  KnownModules modules;
  std::vector<BusConfig> buses;
  std::shared_ptr<const Catalog> catalog;

  static Site from(const Config& config);

  /// Puts the place, the unit id and the line settings of the query's `module` in, unless that one dials in. Then
  /// checks the query.
  Expected<Query> resolve(Query query) const;
  /// By its name, or by its device under any name. Null if there is none.
  const BusConfig* bus_of(const Query& query) const;
  /// The modules on the query's bus, or at its host and port, or on the connection of the one that it names.
  ModulesAtPlace modules_at(const Query& query) const;
  /// Gives each finding of the query's scan its `module`, if it has none yet and is a known one.
  void recognise(const Query& query, std::vector<Finding>& findings) const;
  /// The query's device, with the settings of its bus where it has one.
  PortConfig port_for(const Query& query) const;
  /// Dials the query's host or opens its device, for as long as the work takes.
  Expected<void> read_directly(const Query& query, const std::stop_token& stop,
                               const std::function<void(const ReadCells&)>& work) const;
};

}  // namespace io2mqtt::explore
