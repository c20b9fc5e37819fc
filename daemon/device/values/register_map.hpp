#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "device/profile/layout.hpp"
#include "device/values/read_plan.hpp"

namespace io2mqtt {
inline namespace device {

/// Which registers a layout needs, how often, and the requests that read them. Modules that are alike share one.
struct RegisterMap {
  /// One block that is read whole. Points that share their registers share a slot.
  struct Slot {
    Block block;
    uint32_t offset = 0;      ///< Of its words among those of all slots.
    uint64_t paces = 0;       ///< A bit for each pace at which it is polled. With none, it is read with the settings.
    bool counted = false;     ///< A counter is in it, or the setting that makes one clear on read.
    bool whole_poll = false;  ///< What is published from it also rests on another slot, read in the same poll.
  };

  struct Place {
    uint32_t slot = kNoSlot;
    uint32_t offset = 0;
    uint16_t width = 0;
  };

  /// The requests of one kind of poll.
  struct Plan {
    ReadPlan reads;
    std::vector<uint32_t> slots;  ///< For each of its wanted blocks.
  };

  static constexpr uint32_t kNoSlot = ~uint32_t{0};

  /// `request_cost` is that of ReadLimits.
  RegisterMap(const Layout& layout, size_t request_cost);
  /// From any thread.
  static std::shared_ptr<const RegisterMap> shared(const std::shared_ptr<const Layout>& layout, size_t request_cost);

  std::vector<Slot> slots;    ///< Sorted by block.
  std::vector<Place> places;  ///< For each point.
  uint32_t word_count = 0;
  /// The periods of the polls. The first is nothing, which stands for the module's own.
  std::vector<std::optional<Millis>> paces{std::nullopt};
  std::vector<Plan> plans;  ///< One for each pace, and last the one that reads everything.
};

}  // namespace device
}  // namespace io2mqtt
