#pragma once

#include <deque>
#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <string>

#include "serial/line.hpp"

namespace io2mqtt::serial {

using ClientId = uint64_t;

/// How long a client's job may wait for the line: as long as a command may.
inline constexpr Seconds kLongestWait = 5s;

/// One thing that a client wants from the line.
struct ClientJob {
  enum class Kind : uint8_t {
    request,  ///< `bytes` is the body of a Modbus request, and `answer` gets the reply's, or an exception's.
    stream,   ///< Bytes that may continue those before them.
    message,  ///< Bytes that stand alone.
    control,  ///< `adjust` edits the client's line settings, and `adjusted` gets those that it then has.
  };

  Kind kind = Kind::stream;
  std::string bytes;
  std::function<void(std::string_view)> answer;
  std::function<void(LineControl&)> adjust;
  std::function<void(const LineControl&)> adjusted;
  TimePoint since = Clock::now();
};

/// Where the bridges' clients wait for the serial line, and a Modbus server's for their modules' links: a queue for
/// each, served in turn. For any thread.
/// Handlers and a job's callbacks run under its lock, and so never after leave(). They must not call it.
class BridgeQueue {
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

  /// Told of whatever a client does that the line's side should look at. `streams`: it has pushed a job of that kind.
  using Listener = std::function<void(ClientId client, bool streams)>;
  /// On the loop, where the bridges call from.
  void set_listener(Listener listener);

  // For the bridges.
  ClientId join(Handlers handlers);
  /// Drops the client's jobs, and its line settings.
  void leave(ClientId client);
  /// Its address, for the log.
  void set_name(ClientId client, std::string name);
  void push(ClientId client, ClientJob job);
  Load load(ClientId client) const;
  void drop_jobs(ClientId client, ClientJob::Kind kind);
  /// From now on the client's requests may wait only this long.
  void shorten_wait(ClientId client, Duration longest);
  /// Calls `idle` once, as soon as all of the client's jobs are done.
  void when_idle(ClientId client, std::function<void()> idle);
  /// Calls `changed` with the lines' state, and then with each change.
  void watch_modem(ClientId client, std::function<void(ModemLines)> changed);

  // For the line.
  /// Whether anyone has a job, not counting `except`.
  bool waiting(ClientId except = 0) const;
  std::optional<ClientId> next_turn();
  void end_turn(ClientId client);
  std::string name_of(ClientId client) const;
  /// The client's next job, if `ready` says so. It stays the client's until finish() or put_back(), and until then no
  /// other is given out.
  std::optional<ClientJob> take(ClientId client, const std::function<bool(const ClientJob&)>& ready);
  void put_back(ClientId client, ClientJob job);
  /// Runs `report`, unless the client has left.
  void finish(ClientId client, const std::function<void()>& report = nullptr);
  /// False if the client has left, or the job has waited too long.
  bool still_wants(ClientId client, const ClientJob& job) const;
  /// Finishes a job of bytes that came too late, and tells the client.
  void turn_away(ClientId client, const ClientJob& job);

  void tell(ClientId client, std::string_view bytes, bool complete);
  void tell_all(std::string_view bytes);
  bool modem_is_watched() const;
  void tell_modem(ModemLines lines);

  void set_control(ClientId client, const LineControl& control);
  std::optional<LineControl> control_of(ClientId client) const;
  /// Of the client that set its own last, among those still here.
  std::optional<LineControl> latest_control() const;

 private:
  struct Client {
    Handlers handlers;
    std::string name;
    std::deque<ClientJob> jobs;
    size_t bytes = 0;
    bool busy = false;
    TimePoint last_turn;
    Duration longest_wait = kLongestWait;
    std::function<void()> idle;
    std::function<void(ModemLines)> modem_changed;
    std::optional<ModemLines> modem_told;
    std::optional<LineControl> control;
    TimePoint control_set;

    void drop(ClientJob::Kind kind);
    void report_if_idle();
  };

  /// Runs `work` under the lock, unless the client has left.
  template <class Self, class Work>
  static void with(Self& self, ClientId client, Work work);

  void notify(ClientId client, bool streams) const;

  Listener listener_;
  mutable std::mutex mutex_;
  std::map<ClientId, Client> clients_;
  ClientId last_admitted_ = 0;
  ClientId last_served_ = 0;
};

}  // namespace io2mqtt::serial
