#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "explore/finding.hpp"
#include "modbus/transport.hpp"

// The one rule for "this device is a module that we have already", for setup, scan, probe, read and the console.
// A device is known by its place (a bus, or a port at any name or address of a host) and its unit id there, or else by
// its serial number.
namespace io2mqtt::explore {

/// A module that has an entry, or that the running gateway has admitted.
struct KnownModule {
  std::string name;
  Route route;
  modbus::Target target;
  // As far as its entry says, or the running gateway has read.
  std::string model;
  std::string identity;  ///< What the device calls itself.
  uint32_t serial_number = 0;
  std::optional<IpAddress> caller;  ///< The address that it dials in from.
  bool is_polled = false;           ///< A running gateway has its connection, or is trying to get it.

  static KnownModule from(const ModuleSpec& spec, const Catalog& catalog);
};

/// The known modules at one place.
struct ModulesAtPlace {
  /// The surest first.
  enum class Match : uint8_t {
    exact,   ///< Its link goes there, and it has the unit id.
    alias,   ///< Its link goes there, and either its unit id or the one that is asked is 0 or 255.
    caller,  ///< It dials in from the address, which a router may share with other devices.
  };
  struct Candidate {
    const KnownModule* module;
    Match match;
  };

  std::vector<KnownModule> linked;  ///< Their links go there.
  std::vector<KnownModule> callers;

  /// The modules that may answer to this unit id, the surest first. An exact match rules the others out.
  std::vector<Candidate> answering_to(uint8_t unit_id) const;
  /// Whether there is an exact match.
  bool has_entry_for(uint8_t unit_id) const;
  /// The module on whose link this unit id is best asked. Null if no link goes there.
  const KnownModule* link_for(uint8_t unit_id) const;
};

/// Looks each host name up once, which may take long. For any thread.
class HostAddresses {
 public:
  using Addresses = std::set<IpAddress>;
  using LookUp = std::function<Addresses(const std::string& name)>;

  /// With the system's resolver.
  HostAddresses();
  explicit HostAddresses(LookUp look_up) : look_up_(std::move(look_up)) {}

  /// Empty if the name cannot be looked up.
  Addresses of(const std::string& host);

 private:
  const LookUp look_up_;
  std::mutex mutex_;
  std::map<std::string, Addresses> found_;
};

class KnownModules {
 public:
  KnownModules() = default;
  explicit KnownModules(std::shared_ptr<HostAddresses> hosts) : hosts_(std::move(hosts)) {}

  void add(KnownModule module) { modules_.push_back(std::move(module)); }
  /// For a gateway that runs with these modules, and cannot be asked about them.
  void assume_polled();

  const std::vector<KnownModule>& all() const { return modules_; }
  std::set<std::string> names() const;
  /// Null if there is none.
  const KnownModule* named(const std::string& name) const;

  ModulesAtPlace on_link(const Route& route) const;
  /// No name is looked up where an entry has this very host and unit id.
  ModulesAtPlace at_host(const std::string& host, uint16_t port, uint8_t unit_id) const;
  std::map<IpAddress, ModulesAtPlace> by_address(uint16_t port) const;
  /// The modules on this port whose host name cannot be looked up, and which could therefore be at any address.
  std::vector<KnownModule> without_address(uint16_t port) const;

  /// The module that a scan has found at a place with the modules `there`. Null if the device is new.
  const KnownModule* recognise(const Finding& finding, const ModulesAtPlace& there) const;

 private:
  std::vector<KnownModule> modules_;
  std::shared_ptr<HostAddresses> hosts_ = std::make_shared<HostAddresses>();
};

}  // namespace io2mqtt::explore
