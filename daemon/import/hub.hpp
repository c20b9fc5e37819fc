#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "import/mapping.hpp"
#include "util/json.hpp"

namespace io2mqtt::importer {

inline constexpr size_t kMaxImportedPoints = 20'000;

struct ImportedPoint {
  Where where;
  std::string what;  ///< For a note: `the sensor "Tank level"`.
  std::string label;
  Json keys;
  int64_t poll_ms = 0;
  std::string state_class;  ///< What Home Assistant had, if any.
};

/// How a hub is reached.
struct HubLink {
  Json module = Json::object();  ///< The keys that each of its modules gets.
  std::optional<Json> bus;       ///< Without its name.
};

struct Hub {
  Where where;
  std::string name;
  std::optional<HubLink> link;  ///< Nothing if it cannot be carried over, or if the file has entities only.
  std::map<uint8_t, std::vector<ImportedPoint>> units;
  /// A secret was missing, and a usual value stands in for its port or unit. So this may be another device.
  bool address_assumed = false;
};

/// Every hub that the files hold, in whichever shape. What cannot be carried over goes into the notes.
std::vector<Hub> find_hubs(Reading reading);

/// Leaves `hub.link` empty, with a note, if it cannot be carried over.
void read_link(Mapping& keys, Hub& hub);

/// Adds a hub's entities to it, a list at a time.
class EntityReader {
 public:
  /// `points` counts those of the whole import.
  EntityReader(Reading reading, Hub& hub, size_t& points) : reading_(reading), hub_(hub), points_(points) {}

  /// Whether this key of a hub holds entities, as "sensors" does.
  static bool is_platform(std::string_view key);
  void add(std::string_view platform, const YamlNode& list);
  /// Places the entities whose unit is a missing secret.
  void finish();

 private:
  struct UnknownUnit {
    Where where;
    std::vector<ImportedPoint> points;
  };

  void add_entity(std::string_view platform, const YamlNode& node);

  Reading reading_;
  Hub& hub_;
  size_t& points_;
  std::map<std::string, UnknownUnit> unknown_units_;  ///< By the reason, which names the secret.
};

}  // namespace io2mqtt::importer
