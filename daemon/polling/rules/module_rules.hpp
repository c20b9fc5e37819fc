#pragma once

#include <map>
#include <memory>

#include "control/watchers.hpp"
#include "polling/rules/ruled_cover.hpp"
#include "polling/rules/ruled_relay.hpp"

namespace io2mqtt::polling {

/// A module's triggers, controls and covers. They run on its link, beside the relays that they switch, and their
/// sources may be on any other.
class ModuleRules final : private ModuleRelays::Listener {
 public:
  static bool has_any(const ModuleSpec& spec);

  explicit ModuleRules(RuleContext context);
  ModuleRules(const ModuleRules&) = delete;
  ModuleRules& operator=(const ModuleRules&) = delete;

  /// A source may have changed.
  void look_again() { context_.is_stale = true; }
  /// A live edge at an input of the module `source`.
  void note_edge(const std::string& source, const Event& event);
  /// When update() has something to do.
  TimePoint due() const;
  /// Lets the controls decide, and stores and publishes what the rules keep.
  void update();
  /// Gives the tracker the values of the points that the rules keep. A new layout has a new tracker.
  void show_values();
  /// What the rules want written.
  std::vector<QueuedCommand> take_commands() { return context_.take_commands(); }

  // For a command. Each is null for a point that has no such rule.
  /// Of a relay, or of its NAME_auto.
  RuledRelay* relay_of(const Point& point);
  /// Of a cover, of its NAME_position, or of one of its relays.
  RuledCover* cover_of(const Point& point);

 private:
  void relay_changed() override;
  void off_done(const std::string& relay, OffReason reason) override;

  RuleContext context_;
  std::vector<control::RuleSource> sources_;
  std::map<std::string, RuledRelay> relays_;
  std::map<std::string, RuledCover> covers_;
  std::vector<std::pair<std::string, Value>> values_;
  TimePoint due_ = TimePoint::max();
  std::shared_ptr<const Save> awaited_;
  Availability availability_ = Availability::unknown;  ///< At the last update().
};

}  // namespace io2mqtt::polling
