#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "import/mapping.hpp"
#include "util/json.hpp"

// From one of Home Assistant's entities to the points of a profile. Each reader throws Unusable if it cannot be done.
namespace io2mqtt::importer {

/// The keys of a point, but for its name, label and pace. An entity that reads several values gives several.
using PointKeys = std::vector<Json>;

PointKeys read_sensor(Mapping& entity);
PointKeys read_binary_sensor(Mapping& entity);
/// Also for a light or a fan.
PointKeys read_switch(Mapping& entity);

uint16_t read_entity_address(Mapping& entity);
/// How many values follow the first, each with an entity of its own.
int64_t read_extra_count(Mapping& entity);

}  // namespace io2mqtt::importer
