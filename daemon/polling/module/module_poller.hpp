#pragma once

#include <memory>
#include <optional>

#include "device/values/tracker.hpp"
#include "polling/host.hpp"
#include "polling/module_access.hpp"
#include "polling/poll_schedule.hpp"
#include "polling/relay_records.hpp"
#include "util/log_throttle.hpp"

namespace io2mqtt::polling {

inline constexpr const char* kModuleReplaced = "another module has taken its place";
inline constexpr const char* kModuleReconfigured = "the module was reconfigured";

/// What the modules of one link share.
struct LinkContext {
  modbus::Client& client;
  Host& host;
  Reconnector reconnector;
  unsigned group = 0;  ///< PollSchedule's.
  uint32_t seed = 0;
};

/// What has been seen of a relay that has guards.
struct RelayWatch {
  TimePoint off_since = TimePoint::max();     ///< Since then it was only read as off, and not written.
  TimePoint unsure_until = TimePoint::min();  ///< An ON may still take effect before this.
};

/// One module on a link: whether it is online, what it is, and what it holds.
class ModulePoller {
 public:
  ModulePoller(ModulePtr module, std::shared_ptr<Layouts> layouts, LinkContext& link);

  const ModulePtr& module() const { return module_; }
  const std::string& name() const { return module_->spec.name; }
  LinkContext& link() const { return link_; }
  Instant now() const { return {link_.client.now(), link_.host.wall_time()}; }
  PollSchedule& schedule() { return schedule_; }
  const PollSchedule& schedule() const { return schedule_; }
  const modbus::Target& target() const { return access_.target(); }
  bool is_online() const { return is_online_; }
  unsigned failures() const { return failures_; }

  /// `unit_id` serves if the configuration gives none.
  void dialled_in(std::string caller, uint8_t unit_id, Framing framing);
  /// They count from the next time that it is identified.
  void set_layouts(std::shared_ptr<Layouts> layouts);
  void go_offline(const std::string& reason);
  /// Gives up the poll under way, and keeps the pulses that it has read.
  void abandon_poll();
  /// For a module that leaves its link. The time of its last reading is kept too, which its counters are judged by.
  void finish();
  /// A late reply to a read that cleared counters.
  void take_late_reading(Block block, std::span<const uint16_t> words);

  /// Makes the next request of a poll, and after the last publishes the news. The error says why the poll failed.
  /// `timeout` shortens the wait for a module that is likely to stay mute.
  Expected<void, Trouble> poll_step(std::optional<Millis> timeout = {});

  // For commands.
  /// Opens the connection and identifies the module, where that is needed.
  Expected<void, Trouble> prepare_for_command();
  /// Changes when another module or another profile takes over, so that indexes of points mean nothing any more.
  uint32_t generation() const { return generation_; }
  /// Whether a write can go out with no read before it, because its connection is known to work.
  bool is_trusted() const;
  /// Reads the point afresh, and publishes the news. A point that the device refuses is left without words.
  Expected<void, Trouble> read_point(size_t point);
  /// Ends the poll under way, and makes one that reads everything.
  Expected<void, Trouble> read_all();
  /// Whatever remember_before_writing() was called for is on disk first.
  Expected<std::string, Trouble> write(modbus::WriteRequest& request, const modbus::Exchanger::Options& options);

  // For other masters' requests.
  /// Its failure says nothing about the module, which may ignore what it does not know.
  Expected<std::string, Trouble> forward(std::string_view request, const modbus::Exchanger::Options& options);
  /// Whether settings may have changed since they were last read.
  bool needs_full_poll() const { return needs_full_poll_; }

  /// Only once the module has been identified.
  Tracker& tracker() { return *tracker_; }
  const std::shared_ptr<const Layout>& layout() const { return layout_; }
  const RelayRecords& relays() const { return relays_; }
  RelayRecord relay_record(const std::string& relay) const;
  /// The next write waits until a change is on disk. After a crash, a record that is out of date would switch off a
  /// relay that a newer command has switched on.
  void set_relay_record(const std::string& relay, const RelayRecord& record);
  RelayWatch& watch_of(const std::string& relay) { return watches_[relay]; }
  bool has_failsafe() const { return has_failsafe_; }
  TimePoint failsafe_retry_at;  ///< A failsafe that switches on is not tried again before this.
  /// Stores and publishes it at once. False if it is not on disk.
  bool set_total(size_t point, Total total);
  /// Hands counters and relay records to the store, and has the next write wait until they are on disk.
  void remember_before_writing();
  /// Waits for that now.
  void await_saved();

 private:
  const ModuleStatus& status() const { return *status_; }
  Expected<void, Trouble> prepare(bool writes = false, std::optional<Millis> timeout = {});
  Expected<void, Trouble> identify(std::optional<Millis> timeout);
  void adopt(Recognition recognition);
  Expected<void, Trouble> write_setup();
  void doubt_setup();
  ModuleAccess::Prepare prepare_same_module();
  void begin_poll(PollSchedule::Poll poll);
  Expected<void, Trouble> read_next_block(std::optional<Millis> timeout);
  Expected<void, Trouble> finish_poll();
  Expected<void, Trouble> end_poll();
  Expected<void, Trouble> fail_poll(Trouble trouble);
  void count_failure(const Trouble& trouble);
  void note_failure(const Trouble& trouble);
  void take_over_relay_records(const ModuleMemory& memory);
  void follow_relays();
  void show_relay_records();
  void note_relay_readings(std::optional<Block> block, TimePoint asked);
  void remember(Urgency urgency);
  ModuleStatus online_status() const;
  void publish(const Tracker::Changes& changes, std::optional<ModuleStatus> status);

  ModulePtr module_;
  std::shared_ptr<Layouts> layouts_;
  LinkContext& link_;
  ModuleAccess access_;
  PollSchedule schedule_;
  std::shared_ptr<const ModuleStatus> status_;  ///< As published.
  std::string caller_;
  std::string totals_lost_;
  RelayRecords relays_;
  std::map<std::string, RelayWatch> watches_;
  bool is_online_ = false;  ///< As `status_` says.
  bool has_failsafe_ = false;

  // What the module was when it was last identified.
  std::string model_;
  uint32_t serial_number_ = 0;
  std::optional<Identity> identity_;
  std::shared_ptr<const Layout> layout_;
  std::optional<Tracker> tracker_;
  TimePoint identified_at_;
  uint32_t generation_ = 0;
  uint32_t session_ = 0;  ///< The link's session in which that was, or 0 if it has been offline since.

  std::optional<PollSchedule::Poll> poll_;  ///< The one under way.
  TimePoint poll_began_;
  std::optional<TimePoint> busy_since_;
  std::optional<Trouble> last_trouble_;  ///< Of the poll under way.
  bool needs_full_poll_ = true;
  bool must_save_ = true;       ///< An earlier poller of this module may have left changes that are not on disk.
  unsigned failures_ = 0;       ///< Since it last answered a poll.
  unsigned partial_polls_ = 0;  ///< Those in a row that failed after an answer.
  size_t left_out_ = 0;         ///< How many blocks were refused or failing when the status was made.
  LogThrottle new_reasons_{10min};
  std::string write_trouble_;  ///< Of the last write to a module that has nothing to poll, if that got no answer.
};

}  // namespace io2mqtt::polling
