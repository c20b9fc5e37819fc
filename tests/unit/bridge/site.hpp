#pragma once

#include <list>
#include <map>
#include <set>

#include "bridge/sides.hpp"
#include "serial/bus_state.hpp"

namespace io2mqtt::bridge::model {

inline constexpr uint8_t kPolledUnit = 1;
inline constexpr uint8_t kAbsentUnit = 9;

/// One thing that a master said, and what became of it.
struct Order {
  Side* from = nullptr;
  std::string bytes;  ///< An RTU frame, or a line of text.
  std::string reply;  ///< Empty if there is none.
  bool is_text = false;
  TimePoint arrived;               ///< At the gateway.
  std::vector<TimePoint> heard{};  ///< By the side that it is meant for.
};

/// The slaves on one side.
struct Slaves {
  std::set<uint8_t> units;
  bool answers_text = false;
  bool answers_nonsense = false;       ///< It answers its own answers too, as "ERROR" answers "ERROR".
  std::map<uint8_t, Millis> slowness;  ///< The longest that a unit takes to answer, if not a few milliseconds.
};

/// A bus with its link, its clients, and the devices on all sides. It keeps what each was told.
class Site {
 public:
  Site(World& world, const PortConfig& port, Adapter adapter, Slaves on_line);

  /// `adapter` is for the mode serial.
  Side& add_client(const BridgeConfig& config, Slaves slaves = {}, Adapter adapter = {});

  // Each is said now. No two are the same, unless one is said again.
  Order& read(Side& master, uint8_t unit);
  Order& write(Side& master, uint8_t unit);
  Order& text(Side& master);
  Order& noise(Side& master);
  Order& say_again(const Order& order) { return say({order.from, order.bytes, order.reply, order.is_text}); }

  /// Calls `next` a moment after the reply has come, or `patience` has run out.
  void after_reply(const Order& order, Millis patience, std::function<void()> next);
  /// Runs the link for so long.
  void run(Duration length, bool polls);

  BusStatus status() const { return bus_->monitor.status(); }
  uint64_t waits() const { return machine_.waits; }

  World& world;
  bool clients_split = true;  ///< Whether what a TCP client says may come in two pieces.

 private:
  Machine machine_;
  std::shared_ptr<serial::BusState> bus_;

 public:
  Wire line;
  std::vector<std::unique_ptr<Side>> clients;
  std::list<Order> orders;
  std::vector<Value> published;  ///< What the polled module's one point read.
  size_t polls_answered = 0;
  std::optional<TimePoint> collision;  ///< When the gateway spoke while a quick unit of the line was to answer.
  TimePoint last_heard;

 private:
  struct Listener {
    Slaves slaves;
    std::string unread;
    std::function<void()> check_reply = [] {};
  };

  Order& say(Order order);
  void listen(Side& side, Slaves slaves);
  void serve(Side& side, const std::string& said);

  std::vector<std::unique_ptr<Bridge>> bridges_;
  std::map<Side*, Listener> listeners_;
  uint16_t numbers_ = 0;
  TimePoint answering_until_;
};

}  // namespace io2mqtt::bridge::model
