#pragma once

#include <optional>

#include "util/time.hpp"

namespace io2mqtt::relay {

/// Whether a relay is on, and since when. A reading shows a change only some time after it came. Where a write or the
/// module's timer explains the change, their time is taken.
class Level {
 public:
  /// Nothing until it has been read, or a write has been confirmed.
  std::optional<bool> is_on() const { return is_on_; }
  /// For the first level, when that became known.
  TimePoint since() const { return since_; }
  /// By how much `since` may be wrong.
  Duration blur() const { return blur_; }

  /// The module has acknowledged a write at this time. With `lasts` it will drop the relay by itself.
  void note_write(bool on, TimePoint time, std::optional<Duration> lasts = {});
  /// A reading, or a write that is confirmed.
  void note(bool on, TimePoint now);
  /// An ON counts as done, which it also does if the module's timer has ended it before it was read back.
  void note_confirmed_on(TimePoint now);
  /// A request got no answer. The module may have lost power or carried out an OFF, at any time until the next reading.
  void note_silence() { may_have_dropped_ = true; }

 private:
  std::optional<bool> is_on_;
  TimePoint since_;
  Duration blur_{};
  TimePoint seen_at_;
  bool may_have_dropped_ = false;
  std::optional<bool> written_;  ///< It has yet to show.
  TimePoint written_at_;
  std::optional<TimePoint> timer_ends_;
};

}  // namespace io2mqtt::relay
