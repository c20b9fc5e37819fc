#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>

#include "bridge/modbus_server.hpp"
#include "control/watchers.hpp"
#include "service/command_router.hpp"
#include "service/config_applier.hpp"
#include "service/entry_editor.hpp"
#include "service/explorer.hpp"
#include "store/store.hpp"
#include "web/console.hpp"

namespace io2mqtt::service {

/// Owns the parts and joins them. The main thread calls it, but for overview() and is_healthy().
class Gateway {
 public:
  /// `wake` asks the main thread, from another, to call attend() soon. `still_opening` is the store's handler.
  Gateway(Config config, const std::function<void()>& wake, std::function<void()> still_opening);

  void reconfigure(Config config);
  /// Shown among the problems until the next reconfigure().
  void note_failed_reload(std::string why);
  /// Does what the parts asked for through `wake`, and what falls due now and then.
  void attend(TimePoint now);
  /// False if a part is still busy after 2.7 s: then the process must end without destroying this.
  bool stop();

  Overview overview() const;
  /// Every thread is making progress.
  bool is_healthy() const;

 private:
  store::Store::Handlers store_handlers(const std::function<void()>& wake, std::function<void()> still_opening);
  link::LinkHandlers link_handlers();
  mqtt::client::Publisher::Handlers publisher_handlers();
  bridge::ModbusServers::Handlers server_handlers();
  void set_watchers();
  std::shared_ptr<const control::Watchers> watchers() const;
  void note_change(const Module& module);
  void note_event(const Module& module, const Event& event);
  void open_console();
  void keep_history();
  void set_problem(std::string& problem, std::string text);

  Config config_;
  const WallTime started_ = Instant::now().wall;
  const std::string state_dir_;
  std::atomic<bool> totals_found_ = false;
  std::atomic<bool> buses_changed_ = false;
  std::atomic<bool> console_stalled_ = false;
  std::atomic<mqtt::client::Publisher*> outbox_reader_ = nullptr;
  TimePoint history_at_;
  TimePoint bus_counts_at_;
  TimePoint trends_at_;

  mutable std::mutex mutex_;
  std::string reload_problem_;
  std::string console_problem_;
  std::shared_ptr<const control::Watchers> watchers_;

  EntryEditor editor_;
  Fleet fleet_;
  store::Store store_;
  mqtt::client::Publisher publisher_;
  net::EventLoop loop_;
  link::Links links_;
  dial_in::Listeners listeners_;
  CommandRouter router_{fleet_, links_, store_.key_values()};
  Buses buses_;
  ConfigApplier applier_{fleet_, links_, listeners_, buses_, publisher_, store_};
  bridge::ModbusServers modbus_servers_{loop_, server_handlers()};
  Explorer explorer_{fleet_, links_};
  std::unique_ptr<web::Console> console_;
};

}  // namespace io2mqtt::service
