#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <tuple>
#include <vector>

#include "device/profile/module_spec.hpp"
#include "device/profile/profile.hpp"

namespace io2mqtt {
inline namespace device {

/// A profile with one module's options applied. It never changes, and modules that are alike share one.
/// Only the points that are `enabled` are published: settings in `settings`, and the other kinds in `state`.
struct Layout : Profile {
  /// Options that do not fit this profile, each as a sentence with its fix.
  std::vector<std::string> warnings;
  /// For each point, the index of the one that its `scale_from` names.
  std::vector<uint16_t> exponent_points{};

  std::vector<size_t> guarded{};  ///< The relays that have a guard.

  std::optional<size_t> index_of(std::string_view name) const;
  /// The index of a relay's pulse-time setting.
  std::optional<size_t> pulse_time_of(const Point& relay) const { return index_of(relay.pulse_time); }
  /// A relay whose pulses the module can time.
  bool has_timer(const Point& point) const;
  /// A relay that a command may pulse.
  bool can_pulse(const Point& point) const;
  bool operator==(const Layout&) const = default;
};

/// Sets the point's scale and offset, and nothing that rests on them.
void set_scaling(Point& point, const Scaling& scaling);

/// The profile's points come first, in their order. Each derived point comes after its sources.
Layout make_layout(const Profile& profile, const ModuleSpec& spec);

/// The least and the most that a command may ask of a numeric point, in published units.
std::pair<double, double> writable_range(const Point& point);

/// Makes layouts from one catalog, and shares each among the modules that are alike. Any thread may call.
class Layouts {
 public:
  explicit Layouts(std::shared_ptr<const Catalog> catalog) : catalog_(std::move(catalog)) {}

  const Catalog& catalog() const { return *catalog_; }
  /// `profile` is one of the catalog's.
  std::shared_ptr<const Layout> get(const Profile& profile, const ModuleSpec& spec);

 private:
  using Key = std::tuple<const Profile*, bool, std::map<std::string, PointOptions>, std::map<std::string, DerivedSpec>>;

  std::shared_ptr<const Catalog> catalog_;
  std::mutex mutex_;
  std::map<Key, std::weak_ptr<const Layout>> made_;
};

}  // namespace device
}  // namespace io2mqtt
