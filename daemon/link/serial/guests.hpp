#pragma once

#include <deque>
#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <string>

#include "link/serial/line.hpp"
#include "util/fd.hpp"

namespace io2mqtt {

using GuestId = uint64_t;

/// How long a guest's job may wait for the line: as long as a command may.
inline constexpr Seconds kLongestWait = 5s;

/// One thing that a guest wants from the line.
struct GuestJob {
  enum class Kind : uint8_t {
    request,  ///< `bytes` is the body of a Modbus request, and `answer` gets the reply's, or an exception's.
    stream,   ///< Bytes that may continue those before them.
    message,  ///< Bytes that stand alone.
    control,  ///< `adjust` edits the guest's line settings, and `adjusted` gets those that it then has.
  };

  Kind kind = Kind::stream;
  std::string bytes;
  std::function<void(std::string_view)> answer;
  std::function<void(LineControl&)> adjust;
  std::function<void(const LineControl&)> adjusted;
  TimePoint since = Clock::now();
};

/// Where the bridges' clients wait for the serial line: a queue for each, served in turn. For any thread.
/// Handlers and a job's callbacks run under its lock, and so never after leave(). They must not call it.
class Guests {
 public:
  /// Each may be empty.
  struct Handlers {
    /// Bytes from the line. `complete`: they are known to end a frame.
    std::function<void(std::string_view bytes, bool complete)> heard;
    /// Bytes waited too long for the line, and were dropped.
    std::function<void()> too_late;
  };

  struct Load {
    size_t jobs = 0;
    size_t bytes = 0;
  };

  /// `shortcut` is tried with each stream job, on the thread that pushed it. True if the wire need not be woken.
  explicit Guests(std::function<bool(GuestId)> shortcut);

  // For the bridges.
  GuestId admit(Handlers handlers);
  /// Drops the guest's jobs, and its line settings.
  void leave(GuestId guest);
  void push(GuestId guest, GuestJob job);
  Load load(GuestId guest) const;
  void drop_jobs(GuestId guest, GuestJob::Kind kind);
  /// From now on the guest's requests may wait only this long.
  void shorten_wait(GuestId guest, Duration longest);
  /// Calls `idle` once, as soon as all of the guest's jobs are done.
  void when_idle(GuestId guest, std::function<void()> idle);
  /// Calls `changed` with the lines' state, and then with each change.
  void watch_modem(GuestId guest, std::function<void(ModemLines)> changed);

  // For the wire.
  /// An eventfd that rings when there is something new to look at.
  int bell() const { return bell_.get(); }
  void ring();
  /// Whether anyone has a job, not counting `except`.
  bool waiting(GuestId except = 0) const;
  std::optional<GuestId> next_turn();
  void end_turn(GuestId guest);
  /// The guest's next job, if `ready` says so. It stays the guest's until finish() or put_back().
  std::optional<GuestJob> take(GuestId guest, const std::function<bool(const GuestJob&)>& ready);
  void put_back(GuestId guest, GuestJob job);
  /// Runs `report`, unless the guest has left.
  void finish(GuestId guest, const std::function<void()>& report = nullptr);
  /// False if the guest has left, or the job has waited too long.
  bool still_wants(GuestId guest, const GuestJob& job) const;
  /// Finishes a job of bytes that came too late, and tells the guest.
  void turn_away(GuestId guest, const GuestJob& job);

  void tell(GuestId guest, std::string_view bytes, bool complete);
  void tell_all(std::string_view bytes);
  bool modem_is_watched() const;
  void tell_modem(ModemLines lines);

  void set_control(GuestId guest, const LineControl& control);
  std::optional<LineControl> control_of(GuestId guest) const;
  /// Of the guest that set its own last, among those still here.
  std::optional<LineControl> latest_control() const;

 private:
  struct Guest {
    Handlers handlers;
    std::deque<GuestJob> jobs;
    size_t bytes = 0;
    bool busy = false;
    TimePoint last_turn;
    Duration longest_wait = kLongestWait;
    std::function<void()> idle;
    std::function<void(ModemLines)> modem_changed;
    std::optional<ModemLines> modem_told;
    std::optional<LineControl> control;
    TimePoint control_set;

    void drop(GuestJob::Kind kind);
    void settle();
  };

  /// Runs `work` under the lock, unless the guest has left.
  template <class Self, class Work>
  static void with(Self& self, GuestId guest, Work work);

  std::function<bool(GuestId)> shortcut_;
  Fd bell_;
  mutable std::mutex mutex_;
  std::map<GuestId, Guest> guests_;
  GuestId last_admitted_ = 0;
  GuestId last_served_ = 0;
};

}  // namespace io2mqtt
