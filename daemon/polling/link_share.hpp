#pragma once

#include <string>
#include <vector>

#include "device/module.hpp"

namespace io2mqtt::polling {

/// Stops guests (other masters and the explorer) and OFFs for mute modules from taking all of a link's time, one
/// timeout after another. After a turn of theirs, the others get as much time.
class LinkShare {
 public:
  /// Whether a poll that is due has to let a guest go first. After each guest the polls get one turn at least.
  bool is_guests_turn(TimePoint now) const { return has_polled_ && now >= polls_first_until_; }
  void note_poll() { has_polled_ = true; }
  void note_guest(TimePoint began, TimePoint ended);

  /// After note_guest(). From its second request in a row that the module ignores, a client rests.
  void note_request(const std::string& client, const Module& module, bool was_ignored, TimePoint now);
  TimePoint client_rests_until(const std::string& client, const Module& module) const;

  void note_unreachable(TimePoint began, TimePoint ended) { retries_rest_until_ = ended + (ended - began); }
  /// Until then no OFF is tried again for a module that did not answer its last try.
  TimePoint retries_rest_until() const { return retries_rest_until_; }

  void note_look(TimePoint began, TimePoint ended) { looks_rest_until_ = ended + (ended - began); }
  /// Until then no relay is read that is only watched for a late ON. A few of those would fill a slow line.
  TimePoint looks_rest_until() const { return looks_rest_until_; }

 private:
  /// A client whose last request to a module got no reply.
  struct Silence {
    std::string client;
    const Module* module = nullptr;
    TimePoint rests_until;
  };

  std::vector<Silence> silences_;
  TimePoint polls_first_until_;
  TimePoint retries_rest_until_;
  TimePoint looks_rest_until_;
  bool has_polled_ = true;
};

}  // namespace io2mqtt::polling
