#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "config/config.hpp"
#include "config/entries.hpp"
#include "device/commands/command.hpp"
#include "device/module.hpp"
#include "device/overview.hpp"
#include "device/values/trend.hpp"
#include "web/explore_routes.hpp"

namespace io2mqtt::web {

/// The HTTP side of the gateway: the console, its API, the metrics and the health check.
class Console {
 public:
  using Numbers = std::vector<std::pair<std::string, Value>>;

  /// Called on the console's thread.
  struct Handlers {
    std::function<Overview()> overview;
    /// Sorted by name.
    std::function<std::vector<ModulePtr>()> modules;
    /// Null if there is none of that name.
    std::function<ModulePtr(const std::string& name)> module;
    /// The payloads of a module's latest events, and of its latest results with a `ts`, oldest first.
    std::function<std::vector<std::string>(const std::string& module)> recent_events;
    std::function<std::vector<std::string>(const std::string& module)> recent_results;
    std::function<Trend(const std::string& module)> trend;
    /// The module's numbers before their scale. `done` is called once, on any thread.
    std::function<void(const ModulePtr&, std::function<void(const Numbers&)> done)> raw_numbers;
    std::function<std::vector<BusFrame>(const std::string& bus)> frames;
    std::function<void(IncomingCommand)> command;
    std::function<std::shared_ptr<const Catalog>()> catalog;
    std::function<std::optional<config::EntryInfo>(config::EntryKind, const std::string& name)> entry;
    /// `done` is called once, on any thread, when the change is in force or was refused.
    std::function<void(config::EntryChange, std::function<void(const config::ChangeResult&)> done)> change_entry;
    /// It must not wait.
    std::function<void(const ExploreRequest&, const Reply&)> explore;
    /// Every thread is making progress.
    std::function<bool()> healthy;
  };

  /// Starts to listen, and keeps trying while the port cannot be had.
  Console(const HttpConfig& config, Handlers handlers);
  /// Returns within a few hundred milliseconds, whatever the clients do. No handler is called after it.
  ~Console();

  /// Why it is not listening, with the fix, or empty.
  std::string problem() const;
  bool stalled(TimePoint now) const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace io2mqtt::web
