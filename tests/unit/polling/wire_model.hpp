#pragma once

#include <deque>

#include "modbus/transport.hpp"
#include "polling/device_model.hpp"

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
};

inline constexpr std::array<WireKind, 5> kWireKinds{{{"Modbus TCP", Framing::tcp, true},
                                                     {"Modbus TCP without ids", Framing::tcp},
                                                     {"RTU on a socket", Framing::rtu},
                                                     {"RTU on a serial line", Framing::rtu, false, true},
                                                     {"ASCII on a serial line", Framing::ascii, false, true}}};

/// The way to some units, in simulated time. It has its own code for the three framings.
class WireModel final : public modbus::Transport {
 public:
  WireModel(World& world, WireKind wire_kind, int unit_count);

  DeviceModel& device(uint8_t unit) { return devices.at(unit - 1U); }
  /// Nothing that was under way reaches the gateway any more.
  void reset();

  const WireKind kind;
  std::deque<DeviceModel> devices;
  Millis timeout{400};            ///< The gateway's, by which a reply is late.
  std::optional<Millis> late_by;  ///< Otherwise it is by chance, up to eight timeouts.
  bool closes_after_each_reply = false;
  bool refuses_connections = false;
  /// Decides each request's fault, given its body.
  std::function<Fault(std::string_view)> fault_for = [](std::string_view) { return Fault::none; };
  /// Told of each request that leaves the gateway.
  std::function<void(std::string_view)> sent;
  /// If set, it may give the body of a reply in the place of the unit's.
  std::function<std::optional<std::string>(std::string_view)> reply_for;
  unsigned requests = 0;
  unsigned connections = 0;

  TimePoint now() const override { return world_.now(); }
  void sleep_until(TimePoint time) override { world_.run_until(time); }
  Expected<void> open(Millis dial_timeout) override;
  bool is_open() const override { return open_; }
  void close() override { open_ = false; }
  bool closed_by_peer() const override { return closed_by_peer_; }
  modbus::WireTimes times() const override;
  Duration character_time(const modbus::Target& /*target*/) const override { return times().character; }
  TimePoint free_at() const override { return kind.serial ? busy_until_ + 4 * times().character : TimePoint::min(); }
  modbus::OrError<TimePoint> send(std::string_view frame, bool writes) override;
  std::string_view receive(TimePoint until) override;
  void end_request(modbus::RequestEnd end, bool wrote) override;
  void recover_from_silence() override { open_ = open_ && kind.serial; }

 private:
  struct UnitState {
    TimePoint working_until;  ///< It takes one request after another.
    TimePoint deaf_until;
    TimePoint busy_until;
  };

  std::string body_in(std::string_view frame) const;
  std::string frame_for(std::string_view body, std::string_view request_frame) const;
  void serve(const std::string& request_frame, Fault fault, unsigned connection);
  void deliver(std::string bytes, Duration delay, unsigned connection);
  void hang_up(Duration delay, unsigned connection);

  World& world_;
  std::vector<UnitState> states_;
  std::string arrived_;
  std::string taken_;
  TimePoint busy_until_;
  unsigned resets_ = 0;
  bool open_ = false;
  bool peer_has_closed_ = false;
  bool closed_by_peer_ = false;
};

}  // namespace io2mqtt::polling::model
