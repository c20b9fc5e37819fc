#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "device/overview.hpp"
#include "link/link.hpp"

namespace io2mqtt {

/// Which caller is which configured module, and who was turned away. Any thread may call.
class Directory {
 public:
  /// How to go about identifying a caller.
  struct Approach {
    std::vector<uint8_t> unit_ids;  ///< To ask in turn for a serial number. Empty if that could not change the answer.
    bool may_be_nameless = false;   ///< Its address has an entry for a device that cannot identify itself.
    Millis timeout{0};
    Millis delay{0};
  };

  /// `nameless`: its profile has no identity.
  void add(const ModuleSpec& spec, bool nameless, const std::shared_ptr<Link>& link);
  void remove(const ModuleSpec& spec);

  Approach approach(const ListenerConfig& listener, const IpAddress& peer) const;

  struct Match {
    DialIn route;
    std::shared_ptr<Link> link;
    std::string name;
  };
  /// The entry that says most about the caller wins. The error is empty if there is no entry at all.
  Expected<Match> match(const IpAddress& peer, std::optional<uint32_t> serial_number) const;
  /// Two live connections have reported this number, so from now on it admits only the address of the first.
  void note_twins(uint32_t serial_number, const IpAddress& first, const IpAddress& second);
  void forget_twins();

  /// Logs it, unless the same caller was turned away for the same reason not long ago.
  void turn_away(Refusal refusal, TimePoint now);
  /// Takes a caller that has now been admitted off the list.
  void welcome(const IpAddress& peer, std::optional<uint32_t> serial_number);
  std::vector<Refusal> refusals() const;

 private:
  struct Entry {
    std::shared_ptr<Link> link;
    std::map<std::string, bool> nameless;  ///< By module name.
  };
  struct TurnedAway {
    Refusal refusal;
    TimePoint logged;
  };

  void count(const ModuleSpec& spec, bool adding);

  mutable std::mutex mutex_;
  std::map<DialIn, Entry> entries_;
  // How many modules mention each, so that a caller costs the same in a fleet of any size.
  std::map<uint8_t, size_t> unit_ids_;
  std::map<Millis, size_t> timeouts_;
  std::map<Millis, size_t> delays_;
  std::map<std::optional<IpAddress>, size_t> hosts_of_serial_numbers_;
  /// Nothing where both came from one address.
  std::map<uint32_t, std::optional<IpAddress>> twins_;
  std::vector<TurnedAway> turned_away_;
  TimePoint log_budget_renewed_;
  unsigned log_budget_ = 0;
};

}  // namespace io2mqtt
