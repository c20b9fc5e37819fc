#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "util/expected.hpp"

namespace io2mqtt::dial_in {

/// Which caller is which configured module.
class DialInRegistry {
 public:
  /// A module that does not dial in is passed over.
  void add(const ModuleSpec& spec, const Catalog& catalog);
  /// How many connections the modules make.
  size_t size() const { return entries_.size(); }

  /// Whether a caller from there may be told by what it sends first.
  bool expects_greeting(const IpAddress& peer) const;
  /// The configured greeting that these first bytes are, line ends and padding aside, or nothing.
  std::string greeting_in(std::string_view bytes) const;
  /// Whether a configured greeting begins with these bytes and is longer.
  bool may_continue(std::string_view bytes) const;

  /// How to go about identifying a caller.
  struct Approach {
    std::vector<uint8_t> unit_ids;  ///< To ask in turn for a serial number. Empty if that could not change the answer.
    bool may_be_nameless = false;   ///< It may be a device that cannot identify itself.
    Millis timeout{0};
    Millis delay{0};
    Millis gap{0};
    bool check_transaction_id = true;
  };
  Approach approach(const ListenerConfig& listener, const IpAddress& peer, const std::string& greeting) const;

  struct Match {
    DialIn route;
    std::string name;
  };
  /// The entry that says most about the caller wins. The error is empty if there is no entry at all.
  Expected<Match> match(const DialIn& caller) const;
  /// Two live connections have matched this entry, which has no host. From now on it admits only the first's address.
  void note_twins(const DialIn& route, const IpAddress& first, const IpAddress& second);

 private:
  struct Entry {
    std::string name;       ///< Of its first module.
    bool nameless = false;  ///< One of its modules has a profile without an identity.
  };

  /// The routes that the caller fits, the most telling first.
  static std::vector<DialIn> routes_for(const DialIn& caller);

  std::map<DialIn, Entry> entries_;
  // What the entries have among them, so that a caller costs the same in a fleet of any size.
  std::set<uint8_t> unit_ids_;
  std::set<DialIn> with_serial_numbers_;  ///< Their routes without the number.
  std::set<std::string, std::less<>> greetings_;
  std::set<std::optional<IpAddress>> hosts_with_greetings_;
  std::optional<Approach> timing_;
  std::map<DialIn, std::optional<IpAddress>> twins_;  ///< Nothing where both came from one address.
};

}  // namespace io2mqtt::dial_in
