#include "serial/echo_filter.hpp"

#include <utility>

#include "modbus/body.hpp"

namespace io2mqtt::serial {
namespace {

/// More than can wait to leave a port.
constexpr size_t kMaxEcho = 1 << 20;
/// How long after the last byte has left its echo may take to be read. A USB adapter holds bytes back for up to 16 ms.
constexpr Millis kEchoDelay = 30ms;
constexpr size_t kProofWithoutFrames = 64;
constexpr unsigned kMismatchesForNoEcho = 3;

}  // namespace

/// Whether a prompt copy of the bytes can hardly be anything but an echo, and would be answered.
bool EchoFilter::could_start_loop(const Guess& guess, TimePoint now) const {
  const bool is_reply = guess.role == Guess::Role::reply;
  if (port_ == Port::bus) return is_reply;
  // The copy of a write with function 5 or 6 may be its true reply.
  if (!guess.frame.empty()) return is_reply || !modbus::may_equal_its_reply(guess.frame);
  return doubts_any_bytes_ && (is_reply || now - passed_at_ < timeout_);
}

void EchoFilter::note_sent(std::string_view bytes, const Guess& guess, TimePoint now, TimePoint until) {
  if (now > sent_until_ + timeout_ || sent_.size() > kMaxEcho) note_missing_echo();
  sent_ += bytes;
  sent_until_ = until;
  const bool is_suspect = could_start_loop(guess, now);
  const bool is_frame = !guess.frame.empty();
  // The copy of such a reply may be the master writing again, so it proves no echo.
  const bool equals_its_request = is_frame && modbus::may_equal_its_reply(guess.frame);
  proof_size_ = !is_suspect || equals_its_request ? SIZE_MAX : is_frame ? guess.frame.size() : kProofWithoutFrames;
  // The bus's own thread reads on time, so it can go by how soon a master could have written again.
  const Duration within =
      equals_its_request && port_ == Port::bus ? times_.gap + times_.of(guess.frame.size()) : kEchoDelay;
  drop_until_ = is_suspect && evidence_ == Evidence::undecided ? until + within : TimePoint();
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
  if (!has_echo_ && different > 0) note_other_bytes();
  sent_.erase(0, matched);
  if (has_echo_) return std::string(bytes.substr(used));

  const bool is_whole_copy = matched > 0 && different == 0 && sent_.empty();
  copied_ = different > 0 ? 0 : copied_ + matched;
  if (is_whole_copy) mismatches_ = 0;
  if (is_whole_copy && copied_ >= proof_size_) evidence_ = Evidence::echo;
  held_ += bytes.substr(0, used);
  if (is_whole_copy && now < drop_until_) misconfigured_(std::exchange(held_, {}).size());
  std::string passed = (now < drop_until_ ? "" : std::exchange(held_, {})).append(bytes.substr(used));
  if (!passed.empty()) passed_at_ = now;
  return passed;
}

const char* EchoFilter::advice() const {
  return has_echo_ ? R"(the echo differs from what was sent; if the adapter has no echo, remove "echo")"
         : doubts_any_bytes_
             ? R"(the adapter hears its own requests; set "echo": true, or false if it is the device that says them back)"
             : R"(the adapter hears its own requests; set "echo": true)";
}

void EchoFilter::forget(bool is_reopened) {
  if (is_reopened) evidence_ = Evidence::undecided;
  sent_.clear();
  drop_until_ = {};
}

/// A collision or noise may have damaged an echo, so one mismatch shows nothing.
void EchoFilter::note_other_bytes() { ++mismatches_ < kMismatchesForNoEcho ? forget(false) : note_missing_echo(); }

/// A port that has been seen to echo is forgiven one miss.
void EchoFilter::note_missing_echo() {
  if (!sent_.empty()) evidence_ = evidence_ == Evidence::echo ? Evidence::undecided : Evidence::no_echo;
  forget(false);
}

}  // namespace io2mqtt::serial
