#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <vector>

#include "bridge/bridge.hpp"
#include "net/event_loop.hpp"
#include "polling/forwarded_request.hpp"

namespace io2mqtt::bridge {

class UnitRouter;

/// The entries of `modbus_servers`: Modbus TCP ports whose unit ids lead to modules. Each is a TCP bridge whose queue
/// is served by the modules' links.
class ModbusServers {
 public:
  /// They are called on any thread, and must not wait.
  struct Handlers {
    /// Null if there is no module of that name.
    std::function<ModulePtr(const std::string&)> find;
    std::function<void(polling::ForwardedRequest)> forward;
    /// The module's state has been read after a client's write.
    std::function<void(const std::string&)> written;
  };

  ModbusServers(net::EventLoop& loop, Handlers handlers);
  ~ModbusServers();

  // From the main thread. A reload calls both, and between them opens whatever may want a port that was a server's.
  /// Closes the servers whose `bind`, `port` or `allow` is not wanted any more.
  void close_all_but(const std::vector<ModbusServerConfig>& wanted);
  /// Opens the servers that are missing. The others keep their clients, and take the new `units` and `writable`.
  void open(const std::vector<ModbusServerConfig>& wanted);

  /// From any thread.
  std::vector<ModbusServerStatus> statuses() const;

 private:
  struct Server {
    std::shared_ptr<UnitRouter> router;
    std::unique_ptr<Bridge> listener;  ///< It keeps its router alive too.
  };

  net::EventLoop& loop_;
  Handlers handlers_;
  mutable std::mutex mutex_;  ///< Only the loop changes the list, so it reads it without.
  std::vector<Server> servers_;
};

}  // namespace io2mqtt::bridge
