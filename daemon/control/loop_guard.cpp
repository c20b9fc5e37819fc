#include "control/loop_guard.hpp"

#include <algorithm>

namespace io2mqtt::control {
namespace {

constexpr Duration kFirstRest = 1min;
constexpr Duration kLongestRest = 1h;

}  // namespace

LoopGuard::Verdict LoopGuard::admit(TimePoint now) {
  if (now < rests_until_) return Verdict::rest;
  note_off(now);
  // The OFF that ends the loop is the last of the writes that are allowed.
  if (writes_.size() < kMostWrites) return Verdict::go;
  writes_.clear();
  rest_ = now - kLongestRest > rests_until_ ? kFirstRest : std::min(2 * rest_, kLongestRest);
  rests_until_ = now + rest_;
  return Verdict::stop;
}

void LoopGuard::note_off(TimePoint now) {
  std::erase_if(writes_, [&](TimePoint write) { return write + kWithin <= now; });
  if (writes_.size() == kMostWrites) writes_.erase(writes_.begin());
  writes_.push_back(now);
}

}  // namespace io2mqtt::control
