// Seeded runs of the real bridge, from its clients' sockets to its serial ports, in simulated time. To run more, or to
// see one run step by step:
//   IO2MQTT_SIM_RUNS=10000 unit-bridge -tc='seeded*'
//   IO2MQTT_SIM_FIRST=4711 IO2MQTT_SIM_RUNS=1 unit-bridge -tc='seeded*'
#include <doctest/doctest.h>

#include <cstdlib>

#include "bridge/site.hpp"
#include "modbus/body.hpp"

namespace io2mqtt::bridge::model {
namespace {

using polling::model::BrokenPromise;
using polling::model::seconds_at;
constexpr auto kTransparent = BridgeProtocol::transparent;
constexpr auto kModbus = BridgeProtocol::modbus;
constexpr auto kComPort = BridgeProtocol::rfc2217;

/// The masters talk for this long. The run then goes on until all that they said is done with.
constexpr Seconds kTalk = 12s;
constexpr Seconds kCalm = 12s;
/// A frame's time on the wire, in the adapter and between two pieces.
constexpr Millis kOnItsWay = 60ms;

void promise(bool is_kept, const std::string& what) {
  if (!is_kept) throw BrokenPromise(what);
}

PortConfig any_port(World& world) {
  return {.device = "line", .line = {world.one_of({9600U, 115200U})}, .timeout = world.one_of({100ms, 300ms})};
}

Adapter any_adapter(World& world, bool echoes) {
  return {world.one_of<size_t>({1, 3, 8, 64}), world.one_of({0ms, 1ms, 16ms}), echoes};
}

BridgeConfig any_bridge(World& world, BridgeProtocol protocol) {
  using enum BridgeMode;
  return {.protocol = protocol,
          .mode = protocol == kComPort ? tcp_server : world.one_of({tcp_server, udp_server, serial}),
          .line = {world.one_of({9600U, 115200U})}};
}

/// Says one thing after another, each once the last has its reply or `patience` has run out.
void keep_talking(Site& site, TimePoint until, Millis patience, const std::function<Order&()>& say) {
  if (site.world.now() >= until) return;
  site.after_reply(say(), patience, [=, &site] { keep_talking(site, until, patience, say); });
}

/// What holds in every run.
void check_writes(const Site& site) {
  for (const Order& order : site.orders) {
    if (order.is_text || modbus::only_reads(order.bytes) || order.heard.empty()) continue;
    const std::string what = fmt::format("the write of {} at {:.3f} ", order.from->name, seconds_at(order.arrived));
    promise(order.heard.size() == 1, what + "is carried out once");
    promise(order.heard[0] <= order.arrived + 5s + kOnItsWay, what + "is not over 5 s late");
    if (!order.from->closed_at) continue;
    promise(order.heard[0] <= std::max(*order.from->closed_at, order.arrived + 250ms) + kOnItsWay,
            what + "is not sent once it is old and its client has closed");
  }
  promise(site.waits() < 50000, "the port's thread does not spin");
}

/// One conversation across a bus that polls nothing, with masters on either side or both.
void run_conversation(World& world) {
  PortConfig port = any_port(world);
  port.echo = world.one_in(3);
  const bool has_several = world.one_in(3);
  const bool is_patient = has_several || port.echo || world.one_in(2);
  const auto slaves_of = [&](uint8_t unit, bool answers_text) {
    Slaves slaves{{unit}, answers_text};
    if (world.one_in(2)) slaves.slowness[unit] = 3 * port.timeout;
    return slaves;
  };
  Site site(world, port, any_adapter(world, port.echo), slaves_of(2, true));
  const int count = has_several ? 3 : 1;
  for (int index = 0; index < count; ++index) {
    BridgeConfig bridge = any_bridge(world, world.one_of({kTransparent, kTransparent, kComPort}));
    if (is_patient && world.one_in(2)) bridge.echo = true;
    site.add_client(bridge, slaves_of(static_cast<uint8_t>(11 + index), index == 0),
                    any_adapter(world, bridge.echo.has_value()));
  }

  const int share_of_writes = world.one_of({1, 2, 4});
  const auto say = [&](Side& master) -> Order& {
    const bool on_line = &master == &site.line;
    const auto unit = static_cast<uint8_t>(world.one_in(8) ? kAbsentUnit : on_line ? 11 + world.below(count) : 2);
    if (!site.orders.empty() && site.orders.back().from == &master && world.one_in(4))
      return site.say_again(site.orders.back());
    if (world.one_in(share_of_writes)) return site.write(master, unit);
    return world.one_in(2) ? site.read(master, unit) : world.one_in(3) ? site.noise(master) : site.text(master);
  };
  // With several clients the master is on the line, since a client's reply would not reach the others.
  const auto any_master = [&] {
    return has_several || world.one_in(2) ? static_cast<Side*>(&site.line) : site.clients[0].get();
  };
  const std::array masters{any_master(), any_master()};
  const TimePoint end = world.now() + kTalk;
  const auto start = [&](Millis wait, Millis patience, const std::function<Order&()>& next) {
    world.after(wait, [=, &site] { keep_talking(site, end, patience, next); });
  };
  if (is_patient) {
    start(100ms, 3 * port.timeout + 600ms, [&]() -> Order& { return say(*masters.at(world.below(2))); });
  } else {
    const Millis patience = world.one_of({port.timeout, 3 * port.timeout});
    start(100ms, patience, [&]() -> Order& { return say(*masters[0]); });
    // If a port's very first bytes were the same in both directions at once, they would be taken for an echo.
    if (masters[1] != masters[0]) start(2s, patience, [&]() -> Order& { return say(*masters[1]); });
  }
  site.run(kTalk + kCalm, false);

  size_t said = 0;
  for (const auto& client : site.clients) {
    promise(client->received == site.line.said, client->name + " receives exactly what the line said");
    said += client->said.size();
  }
  promise(has_several ? site.line.received.size() == said : site.line.received == site.clients[0]->said,
          "the line receives exactly what the clients said");
  for (const Order& order : site.orders) {
    if (order.reply.empty() || modbus::unit_of(order.bytes) == kAbsentUnit) continue;
    promise(!order.heard.empty() && order.from->received.find(order.reply) != std::string::npos,
            fmt::format("what {} said at {:.3f} is answered", order.from->name, seconds_at(order.arrived)));
  }
  promise(site.status().dropped_tx_bytes + site.status().dropped_rx_bytes == 0, "nothing counts as dropped");
  check_writes(site);
}

/// An adapter echoes, or both do, and the configuration does not say so.
void run_unknown_echo(World& world) {
  const PortConfig port = any_port(world);
  const bool second_echoes = !world.one_in(3);
  const bool first_echoes = !second_echoes || world.one_in(3);
  BridgeConfig bridge = any_bridge(world, second_echoes && !first_echoes && world.one_in(3) ? kModbus : kTransparent);
  if (second_echoes) bridge.mode = BridgeMode::serial;
  Adapter adapter = any_adapter(world, first_echoes);
  // On the bus's own port, a later copy of a write cannot be told from a master that writes again.
  if (first_echoes) adapter.delay = std::min(adapter.delay, 1ms);
  // Between two such adapters, the first piece of a frame would come back and collide with the rest.
  Adapter second = any_adapter(world, second_echoes);
  if (first_echoes && second_echoes) adapter.piece = second.piece = 64;
  const bool master_is_on_line = bridge.protocol != kModbus && world.one_in(2);
  const Slaves slaves{{2}, true, second_echoes && !first_echoes};
  Site site(world, port, adapter,
            master_is_on_line
                ? Slaves{.answers_text = slaves.answers_nonsense, .answers_nonsense = slaves.answers_nonsense}
                : slaves);
  Side& client = site.add_client(bridge, master_is_on_line ? Slaves{{2}} : Slaves{}, second);
  Side& master = master_is_on_line ? site.line : client;

  const int share_of_writes = world.one_of({1, 2});
  const TimePoint end = world.now() + kTalk;
  world.after(100ms, [&] {
    keep_talking(site, end, 500ms, [&]() -> Order& {
      if (world.one_in(share_of_writes)) return site.write(master, 2);
      return bridge.protocol == kModbus || world.one_in(2) ? site.read(master, 2) : site.text(master);
    });
  });
  site.run(kTalk + 3s, false);

  promise(site.last_heard < end + 1s, "all sides fall silent");
  promise(site.line.received.size() + client.received.size() < 80 * site.orders.size(), "no loop runs for a while");
  for (const Order& order : site.orders) {
    promise(order.is_text || !order.heard.empty(),
            fmt::format("the request at {:.3f} arrives", seconds_at(order.arrived)));
  }
  check_writes(site);
}

/// Masters of every kind compete for the line, perhaps with polls. Some ask an absent unit, some never wait, and some
/// say one thing and close.
void run_crowd(World& world) {
  const PortConfig port = any_port(world);
  const bool polls = world.one_in(2);
  Slaves slaves{{kPolledUnit, 2, 3}, true};
  if (world.one_in(2)) slaves.slowness[3] = 3 * port.timeout;
  Site site(world, port, any_adapter(world, false), slaves);
  // A late reply between two pieces of a frame would be a collision, which no bridge can mend.
  site.clients_split = slaves.slowness.empty();
  const TimePoint end = world.now() + kTalk;
  std::set<const Side*> modbus_clients;
  const auto add_client = [&](const BridgeConfig& bridge) -> Side& {
    Side& client = site.add_client(bridge, {}, any_adapter(world, false));
    if (bridge.protocol == kModbus) modbus_clients.insert(&client);
    return client;
  };
  for (int count = world.one_of({1, 2, 3, 3}); count > 0; --count) {
    const BridgeConfig bridge = any_bridge(world, world.one_of({kTransparent, kComPort, kModbus}));
    Side& client = add_client(bridge);
    const bool is_blind = world.one_in(count == 1 ? 2 : 5);
    const bool asks_absent = !is_blind && !world.one_in(3);
    const auto say = [&, asks_absent, is_blind]() -> Order& {
      const uint8_t unit = asks_absent ? kAbsentUnit : world.one_of<uint8_t>({kPolledUnit, 2, 2, 3});
      return is_blind ? site.write(client, 2) : world.one_in(2) ? site.write(client, unit) : site.read(client, unit);
    };
    const TimePoint start = world.now() + world.between(100ms, 1s);
    for (TimePoint time = start; is_blind && time < end; time += 200ms) world.at(time, say);
    if (!is_blind)
      world.at(start, [&, say, patience = asks_absent ? 2 * port.timeout : 7000ms] {
        keep_talking(site, end, patience, say);
      });
  }
  std::vector<const Connection*> leavers;
  Millis comes_after = world.between(100ms, 4s);
  for (int count = world.below(5); count > 0; --count) {
    comes_after += world.between(0ms, world.one_of({20ms, 20ms, 2000ms}));
    const BridgeProtocol protocol = world.one_of({kTransparent, kComPort, kModbus});
    world.after(comes_after, [&, protocol] {
      Side& client = add_client({.protocol = protocol});
      leavers.push_back(&dynamic_cast<Connection&>(client));
      protocol == kModbus || world.one_in(3) ? site.write(client, 2) : site.text(client);
      world.after(world.one_of({0ms, 0ms, 100ms, 600ms}), [&] { client.close(); });
    });
  }
  site.run(kTalk + kCalm, polls);

  uint64_t unsent = 0;
  for (const Order& order : site.orders) {
    const std::string what = fmt::format("what {} said at {:.3f} ", order.from->name, seconds_at(order.arrived));
    // A Modbus bridge holds a request without its CRC.
    if (order.heard.empty()) unsent += order.bytes.size() - 2 * modbus_clients.count(order.from);
    promise(!order.is_text || order.heard.size() == 1, what + "is sent although it has closed");
    const uint8_t unit = modbus::unit_of(order.bytes);
    if (order.heard.empty() || order.from->closed_at || (unit != kPolledUnit && unit != 2)) continue;
    const auto is_newer = [&](const Order& other) {
      return other.from == order.from && other.arrived > order.arrived && other.arrived < order.heard[0] + 200ms;
    };
    promise(order.from->received.find(order.reply) != std::string::npos ||
                (modbus_clients.contains(order.from) && !order.from->speaks_mbap &&
                 std::ranges::any_of(site.orders, is_newer)),
            what + "gets its reply, unless an RTU master has asked anew");
  }
  promise(
      site.status().dropped_tx_bytes == unsent,
      fmt::format("the {} bytes that were not sent are counted, and not {}", unsent, site.status().dropped_tx_bytes));
  promise(!site.collision,
          fmt::format("the gateway lets a unit answer at {:.3f}", seconds_at(site.collision.value_or(end))));
  promise(std::ranges::none_of(leavers, &Connection::is_known_to_gateway), "a client that has closed is let go");
  if (polls) {
    promise(site.polls_answered >= 12 && !site.published.empty(), "the module is polled");
    promise(std::ranges::all_of(site.published, [](const Value& value) { return value == Value(int64_t{1000}); }),
            "only the module's own reply is published");
  }
  check_writes(site);
}

uint64_t number_from(const char* variable, uint64_t otherwise) {
  const char* text = std::getenv(variable);
  return text != nullptr ? std::strtoull(text, nullptr, 10) : otherwise;
}

std::optional<std::string> failure_of(World& world, void (*run)(World&)) {
  try {
    run(world);
    return std::nullopt;
  } catch (const BrokenPromise& broken) {
    return broken.what();
  }
}

/// The first run that breaks a promise is run once more, for its transcript.
void check_seeded_runs(void (*run)(World&)) {
  const uint64_t first = number_from("IO2MQTT_SIM_FIRST", 0);
  const uint64_t runs = number_from("IO2MQTT_SIM_RUNS", std::getenv("IO2MQTT_SANITIZED") != nullptr ? 15 : 100);
  uint64_t kept = 0;
  for (; kept < runs; ++kept) {
    World world(first + kept);
    const auto broken = failure_of(world, run);
    if (!broken) continue;
    World again(first + kept);
    again.keeps_transcript = true;
    failure_of(again, run);
    FAIL(again.transcript << "Run " << first + kept << " broke the promise: " << *broken);
  }
  CHECK(kept == runs);
}

}  // namespace

TEST_CASE("seeded conversations pass every byte, whichever side is master") { check_seeded_runs(run_conversation); }
TEST_CASE("seeded echoes that are not configured start no loop") { check_seeded_runs(run_unknown_echo); }
TEST_CASE("seeded crowds get no write doubled or late, and all that is dropped is counted") {
  check_seeded_runs(run_crowd);
}

}  // namespace io2mqtt::bridge::model
