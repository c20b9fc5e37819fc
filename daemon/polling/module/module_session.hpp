#pragma once

#include <memory>
#include <optional>

#include "device/values/tracker.hpp"
#include "polling/module/module_rows.hpp"
#include "polling/module_access.hpp"

namespace io2mqtt::polling {

inline constexpr const char* kModuleReplaced = "another module has taken its place";

/// Who the module is. It makes sure of that before anything is read or written, and holds what rests on the answer:
/// the layout, and the values that were read by it.
class ModuleSession {
 public:
  class Listener {
   public:
    virtual ~Listener() = default;
    /// The tracker is about to be replaced, and the stored rows to be held against the module that has answered.
    virtual void before_new_layout() = 0;
    virtual void after_new_layout() = 0;
    virtual void identified() = 0;
  };

  ModuleSession(const ModuleSpec& spec, std::shared_ptr<Layouts> layouts, LinkContext& link, ModuleRows& rows,
                Listener& listener);

  modbus::Target& target() { return access_.target(); }
  const modbus::Target& target() const { return access_.target(); }
  TimePoint answered_at() const { return access_.answered_at(); }
  /// Whether a write can go out with no read before it, because its connection is known to work.
  bool is_trusted() const;

  const Catalog& catalog() const { return layouts_->catalog(); }
  /// They count from the next time that it is identified.
  void set_layouts(std::shared_ptr<Layouts> layouts) { layouts_ = std::move(layouts); }
  /// The layout of its configured model, or else of what it was last time. Null if there is neither.
  std::shared_ptr<const Layout> expected_layout() const;

  /// Opens the connection, identifies the module and writes its setup, where that is needed. `timeout` shortens the
  /// wait for a module that is likely to stay mute.
  Expected<void, Trouble> prepare(bool writes = false, std::optional<Millis> timeout = {});
  /// Not empty: the device is the right one, but has refused its setup.
  const std::string& setup_refusal() const { return setup_refusal_; }
  /// It is identified again before the next request.
  void forget() { identified_in_ = set_up_in_ = 0; }
  /// Behind a serial line a device can restart with no connection ending. If it refuses what it took before, it may
  /// have lost its setup, which is then written again before the next request.
  void doubt_setup();

  /// Changes when another module or another profile takes over, so that indexes of points mean nothing any more.
  uint32_t generation() const { return generation_; }
  // These three fail if the generation changes before the request leaves.
  Expected<std::span<const uint16_t>, Trouble> read(Block block, const ModuleAccess::ReadOptions& options);
  Expected<std::string, Trouble> write(modbus::WriteRequest& request, const modbus::Exchanger::Options& options);
  Expected<std::string, Trouble> forward(std::string_view request, const modbus::Exchanger::Options& options);

  /// Null until it has been identified.
  const std::shared_ptr<const Layout>& layout() const { return layout_; }
  // Only with a layout.
  Tracker& tracker() { return *tracker_; }
  const Tracker& tracker() const { return *tracker_; }
  const std::optional<Identity>& identity() const { return identity_; }
  const std::string& totals_lost() const { return totals_lost_; }
  /// Hands the totals to the store: those that have changed enough, or with `urgency` all.
  void store_totals(std::optional<Urgency> urgency = {});

 private:
  bool is_identified(bool writes) const;
  Expected<void, Trouble> ensure_identified(bool writes, std::optional<Millis> timeout);
  Expected<void, Trouble> identify(std::optional<Millis> timeout);
  Expected<void> check_serial_number(const std::string& model, uint32_t serial_number) const;
  void adopt(std::shared_ptr<const Layout> layout, uint32_t serial_number);
  Expected<void, Trouble> write_setup();
  Expected<void, Trouble> if_same_module(Expected<void, Trouble> ready, uint32_t generation) const;
  ModuleAccess::Prepare prepare_same_module();

  const ModuleSpec& spec_;
  std::shared_ptr<Layouts> layouts_;
  LinkContext& link_;
  ModuleRows& rows_;
  Listener& listener_;
  ModuleAccess access_;
  uint32_t identified_in_ = 0;  ///< The link's session, or 0.
  uint32_t set_up_in_ = 0;
  uint32_t generation_ = 0;
  uint32_t serial_number_ = 0;
  TimePoint identified_at_;
  std::optional<Identity> identity_;
  std::shared_ptr<const Layout> layout_;
  std::optional<Tracker> tracker_;
  std::string setup_refusal_;
  std::string totals_lost_;
};

}  // namespace io2mqtt::polling
