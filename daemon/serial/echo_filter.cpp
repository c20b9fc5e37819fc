#include "serial/echo_filter.hpp"

#include <utility>

#include "modbus/body.hpp"

namespace io2mqtt::serial {
namespace {

/// More than can wait to leave a port.
constexpr size_t kMaxEcho = 1 << 20;

}  // namespace

EchoFilter::Suspicion EchoFilter::suspicion_of(const Guess& guess) {
  if (guess.frame.empty()) return {};
  return {.proof_size = modbus::may_equal_its_reply(guess.frame) ? SIZE_MAX : guess.frame.size()};
}

void EchoFilter::note_sent(std::string_view bytes, TimePoint now, TimePoint until, std::optional<Suspicion> suspicion) {
  if (now > sent_until_ + timeout_ || sent_.size() > kMaxEcho) note_missing_echo();
  sent_ += bytes;
  sent_until_ = until;
  proof_size_ = suspicion ? suspicion->proof_size : SIZE_MAX;
  drop_until_ = suspicion && evidence_ == Evidence::none ? until + suspicion->within : TimePoint();
  if (evidence_ == Evidence::echo) drop_until_ = until + timeout_;
}

std::string EchoFilter::filter(std::string_view bytes, TimePoint now) {
  if (now > sent_until_ + timeout_) note_missing_echo();
  size_t used = 0;
  size_t matched = 0;
  size_t different = 0;
  for (; used < bytes.size() && matched < sent_.size(); ++used) {
    // A transceiver that switches from sending to receiving may add a zero.
    if (bytes[used] == '\0' && sent_[matched] != '\0') continue;
    if (bytes[used] != sent_[matched++]) ++different;
  }
  if (matched > 0) sent_until_ = std::max(sent_until_, now);
  if (has_echo_ && different > 0) misconfigured_(different);
  if (!has_echo_ && different > 0) note_missing_echo();
  sent_.erase(0, matched);
  if (has_echo_) return std::string(bytes.substr(used));

  const bool is_whole_copy = matched > 0 && different == 0 && sent_.empty();
  copied_ = different > 0 ? 0 : copied_ + matched;
  if (is_whole_copy && copied_ >= proof_size_) evidence_ = Evidence::echo;
  held_ += bytes.substr(0, used);
  if (now >= drop_until_) return std::exchange(held_, {}).append(bytes.substr(used));
  if (is_whole_copy) misconfigured_(std::exchange(held_, {}).size());
  return std::string(bytes.substr(used));
}

void EchoFilter::forget() {
  sent_.clear();
  drop_until_ = {};
}

/// A port that has been seen to echo is forgiven one miss, since a collision damages an echo.
void EchoFilter::note_missing_echo() {
  if (!sent_.empty()) evidence_ = evidence_ == Evidence::echo ? Evidence::none : Evidence::no_echo;
  forget();
}

}  // namespace io2mqtt::serial
