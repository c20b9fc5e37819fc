#pragma once

#include <deque>
#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <string>

#include "serial/guess.hpp"
#include "serial/line.hpp"
#include "serial/monitor.hpp"

namespace io2mqtt::serial {

using ClientId = uint64_t;

/// How long a client's job may wait for the line: as long as a command may.
inline constexpr Seconds kLongestWait = 5s;

/// One thing that a client wants from the line.
struct ClientJob {
  enum class Kind : uint8_t {
    forward,  ///< `bytes` is the body of a Modbus request, and `answer` gets the reply's, or an exception's.
    stream,   ///< Bytes that may continue those before them.
    message,  ///< Bytes that stand alone.
    control,  ///< `adjust` edits the client's line settings, and `adjusted` gets those that it then has.
  };

  Kind kind = Kind::stream;
  std::string bytes;
  Guess guess;
  std::function<void(std::string)> answer;
  std::string sender;  ///< The client's address, for the log.
  std::function<void(LineControl&)> adjust;
  std::function<void(LineControl)> adjusted;
  TimePoint since = Clock::now();

  bool is_raw() const { return kind == Kind::stream || kind == Kind::message; }
  bool is_modbus() const { return kind == Kind::forward || !guess.frame.empty(); }
  /// Whether it can be dropped without leaving a hole in a stream.
  bool is_whole() const { return kind == Kind::message || is_modbus(); }
  /// Whether it ends a frame whose start has been sent.
  bool is_rest_of_frame() const { return guess.frame.size() > bytes.size(); }
};

/// Where the bridges' clients wait for the serial line, and a Modbus server's for their modules' links: a queue for
/// each, served in turn. It alone decides that a job has waited too long, and it counts the bytes that it drops.
/// For any thread. A client's handlers may be called under its lock, so they only post to the client's thread.
class BridgeQueue {
 public:
  struct Handlers {
    std::function<void(std::string)> heard;  ///< Bytes from the line. May be empty.
    std::function<void(ModemLines)> modem;   ///< The modem lines' state, time and again. May be empty.
    /// Raw bytes waited too long for the line, and were dropped.
    std::function<void(bool leaves_hole)> too_late;
  };

  struct Load {
    size_t jobs = 0;
    size_t bytes = 0;  ///< Of all but Modbus frames. A small job counts as 32.
  };

  explicit BridgeQueue(BusMonitor& monitor) : monitor_(monitor) {}

  /// On the loop. The listener is told of whatever a client does that the line's side should look at.
  void set_listener(std::function<void(ClientId)> listener) { listener_ = std::move(listener); }

  // For the bridges.
  ClientId join(Handlers handlers);
  /// The client will send no more, and may have gone.
  void note_closed(ClientId client, bool was_reset);
  /// Drops the client's jobs, and its line settings.
  void leave(ClientId client);
  void push(ClientId client, ClientJob job);
  Load load(ClientId client) const;
  /// The client takes back all bytes and requests that have not been sent.
  void withdraw(ClientId client);
  /// Calls `idle` once, as soon as all of the client's jobs are done.
  void when_idle(ClientId client, std::function<void()> idle);

  // For the line.
  /// Whether anyone has a job, not counting `except`.
  bool waiting(ClientId except = 0) const;
  /// Whether a client other than this one has ever made a Modbus request.
  bool has_other_asker(ClientId client) const;
  std::optional<ClientId> next_turn();
  void end_turn(ClientId client);
  /// Drops the client's raw bytes that are late, and gives its next job if `ready` says so. No other is given out
  /// until finish().
  std::optional<ClientJob> take(ClientId client, const std::function<bool(const ClientJob&)>& ready);
  /// `rest` goes back to the front of the queue.
  void finish(ClientId client, std::optional<ClientJob> rest = std::nullopt);
  /// False if the client has left, or the job is late.
  bool still_wants(ClientId client, const ClientJob& job) const;

  /// With no client named, all are told.
  void tell(std::string_view bytes, std::optional<ClientId> client = std::nullopt) const;
  bool is_modem_watched() const;
  void tell_modem(ModemLines lines) const;

  void set_control(ClientId client, const LineControl& control);
  /// With no client named: of the one that set its own last, among those still here.
  std::optional<LineControl> control_of(std::optional<ClientId> client) const;

 private:
  struct Client {
    Handlers handlers;
    std::deque<ClientJob> jobs;
    size_t bytes = 0;
    bool is_busy = false;
    bool is_closed = false;
    bool was_reset = false;
    bool has_asked = false;
    TimePoint had_line_until;
    TimePoint withdrew_at;
    std::function<void()> idle;
    std::optional<LineControl> control;
    TimePoint control_set;

    bool is_late(const ClientJob& job) const;
    void report_if_idle();
  };

  /// Runs `work` under the lock and returns its result. Once the client has left, that is the type's empty value.
  template <class Self, class Work>
  static auto with(Self& self, ClientId client, Work work);
  template <class Predicate>
  void drop_if(Client& client, Predicate predicate);

  BusMonitor& monitor_;
  std::function<void(ClientId)> listener_;
  mutable std::mutex mutex_;
  std::map<ClientId, Client> clients_;
  ClientId last_admitted_ = 0;
  ClientId last_served_ = 0;
};

}  // namespace io2mqtt::serial
