#include "polling/link_share.hpp"

namespace io2mqtt::polling {
namespace {

constexpr Seconds kSilenceIsRecent = 10s;

}  // namespace

void LinkShare::note_guest(TimePoint began, TimePoint ended) {
  has_polled_ = false;
  polls_first_until_ = ended + (ended - began);
}

void LinkShare::note_request(const std::string& client, const Module& module, bool was_ignored, TimePoint now) {
  std::erase_if(silences_, [&](const Silence& one) { return now > one.rests_until + kSilenceIsRecent; });
  const bool again =
      std::erase_if(silences_, [&](const Silence& one) { return one.module == &module && one.client == client; }) > 0;
  if (was_ignored) silences_.push_back({client, &module, again ? polls_first_until_ : now});
}

TimePoint LinkShare::client_rests_until(const std::string& client, const Module& module) const {
  for (const Silence& silence : silences_) {
    if (silence.module == &module && silence.client == client) return silence.rests_until;
  }
  return {};
}

}  // namespace io2mqtt::polling
