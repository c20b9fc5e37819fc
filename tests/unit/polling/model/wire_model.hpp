#pragma once

#include <deque>

#include "modbus/transport.hpp"
#include "polling/model/device_model.hpp"

namespace io2mqtt::polling::model {

/// What can happen to one request.
enum class Fault : uint8_t {
  none,
  lost_request,
  lost_reply,
  late,           ///< The unit answers after the timeout, and then the requests that came meanwhile.
  late_and_deaf,  ///< The same, but it ignores those.
  doubled,        ///< A second copy of the reply follows.
  foreign_first,  ///< Another unit's reply comes before it.
  foreign_only,   ///< Another unit's reply comes in its place.
  noise,          ///< Other bytes come before and after it.
  damaged,        ///< One bit is flipped, where the framing has a checksum.
  busy,           ///< The unit answers with exception 6 for a while.
  failure,        ///< Exception 4, and nothing is done.
  failure_after,  ///< Exception 4, after it was done.
  slow_write,     ///< It acknowledges, and acts a moment later.
  held_write,     ///< A serial server holds a write beyond its timeout, and passes no reply on. A read is lost.
  refused_write,  ///< Exception 3, and nothing is done. A read is not affected.
  closed_before,  ///< The connection ends, and the request is lost.
  closed_after,   ///< The connection ends, and the reply is lost.
  power_cut,      ///< The unit loses power as the request comes.
  power_cut_after,
  crash_before,  ///< The gateway is killed just before it sends.
  crash_after,
};
inline constexpr int kFaultCount = static_cast<int>(Fault::crash_after) + 1;

/// Thrown through the gateway's code to kill it.
struct Crash {};

struct WireKind {
  const char* name = "";
  Framing framing = Framing::tcp;
  bool numbered = false;
  bool serial = false;
  bool dials_in = false;
};

inline constexpr std::array<WireKind, 6> kWireKinds{{{"Modbus TCP", Framing::tcp, true},
                                                     {"Modbus TCP without ids", Framing::tcp},
                                                     {"RTU on a socket", Framing::rtu},
                                                     {"RTU on a serial line", Framing::rtu, false, true},
                                                     {"ASCII on a serial line", Framing::ascii, false, true},
                                                     {"a caller with Modbus TCP", Framing::tcp, true, false, true}}};

/// The way to some units, in simulated time. It has its own code for the three framings. As a transport it tells and
/// takes the times of the gateway's steady clock.
class WireModel final : public modbus::Transport {
 public:
  WireModel(World& world, WireKind wire_kind, int unit_count);

  /// The one that has the unit id now, on the line in use. Null if there is none.
  DeviceModel* find(uint8_t unit);
  DeviceModel& device(uint8_t unit) { return *find(unit); }
  DeviceModel& add_device(uint8_t unit, int on_line) { return devices.emplace_back(world_, unit, on_line); }
  /// For a new link. Nothing that was under way reaches the gateway any more.
  void reset();
  /// From now on every wait ends at once, and it stays closed.
  void abort();
  /// The other side ends the connection.
  void hang_up() { hang_up(0s, connections); }
  /// The same at once, and what was under way on it is lost.
  void cut();
  /// What a request and its reply take at most when nothing is wrong, with their share of a new connection.
  Duration longest_exchange() const;

  // Where the devices dial in.
  /// When the next call comes, or kNever while there is one.
  TimePoint call_at() const;
  void accept_call();
  /// Called while the gateway waits for a call, once that has come.
  std::function<void()> take_call;

  const WireKind kind;
  std::deque<DeviceModel> devices;
  Millis timeout{400};            ///< The gateway's, by which a reply is late.
  std::optional<Millis> late_by;  ///< Otherwise it is by chance, up to eight timeouts.
  int line = 0;                   ///< The serial port or the host that the gateway uses. Each has its own devices.
  unsigned replies_per_connection = 0;  ///< The other side hangs up after so many, unless it is 0.
  Millis redial{20};                    ///< How long a caller takes to call again.
  bool refuses_connections = false;
  bool refuses_raw_counts = false;  ///< A write of a counter gets exception 3.
  /// Decides each request's fault, given its body.
  std::function<Fault(std::string_view)> fault_for = [](std::string_view) { return Fault::none; };
  /// Told of each request that leaves the gateway.
  std::function<void(std::string_view)> sent;
  /// If set, it may give the body of a reply in the place of the unit's.
  std::function<std::optional<std::string>(std::string_view)> reply_for;
  /// Set just before a write leaves, to its command's place in the history.
  std::optional<size_t> asker;
  unsigned requests = 0;
  unsigned connections = 0;

  TimePoint now() const override { return world_.steady(); }
  void sleep_until(TimePoint time) override;
  Expected<void> open(Millis dial_timeout) override;
  bool is_open() const override { return open_; }
  void close() override;
  bool closed_by_peer() const override { return closed_by_peer_; }
  modbus::WireTimes times() const override;
  Duration character_time(const modbus::Target& /*target*/) const override { return times().character; }
  TimePoint free_at() const override;
  modbus::OrError<TimePoint> send(std::string_view frame, bool writes) override;
  std::string_view receive(TimePoint until) override;
  void end_request(modbus::RequestEnd end, bool wrote) override;
  void recover_from_silence() override;

 private:
  struct UnitState {
    TimePoint working_until;  ///< It takes one request after another.
    TimePoint deaf_until;
    TimePoint busy_until;
    bool may_owe_reply = false;  ///< A request has met a fault.
  };

  bool is_used_up() const { return replies_per_connection > 0 && replies_ >= replies_per_connection; }
  std::string body_in(std::string_view frame) const;
  std::string frame_for(std::string_view body, std::string_view request_frame) const;
  std::optional<size_t> note_request(const std::string& body, Fault fault);
  void serve(const std::string& request_frame, Fault fault, unsigned connection, std::optional<size_t> write);
  std::string reply_to(const std::string& request, Fault fault, DeviceModel& model, std::optional<size_t> write);
  void send_reply(const std::string& reply, const std::string& request_frame, Fault fault, UnitState& state,
                  unsigned connection);
  void deliver(std::string bytes, Duration delay, unsigned connection);
  void hang_up(Duration delay, unsigned connection);

  World& world_;
  std::map<size_t, UnitState> states_;  ///< By device.
  std::string arrived_;
  std::string taken_;
  TimePoint busy_until_;
  TimePoint ended_at_ = kStart;  ///< Of the last connection.
  unsigned resets_ = 0;
  unsigned replies_ = 0;  ///< On this connection.
  bool is_aborted_ = false;
  bool open_ = false;
  bool peer_has_closed_ = false;
  bool closed_by_peer_ = false;
};

}  // namespace io2mqtt::polling::model
