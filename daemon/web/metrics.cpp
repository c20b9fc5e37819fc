#include "web/metrics.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <iterator>
#include <vector>

#include "util/text.hpp"

namespace io2mqtt::web {
namespace {

std::string label(std::string_view name, std::string_view value) {
  // One byte of broken UTF-8 would spoil the whole scrape.
  const std::string valid = find_invalid_utf8(value) ? printable(value) : std::string(value);
  std::string text = fmt::format("{}=\"", name);
  for (const char c : valid) {
    if (c == '\\' || c == '"' || c == '\n') text += '\\';
    text += c == '\n' ? 'n' : c;
  }
  return text += '"';
}

class Exposition {
 public:
  /// The samples that follow belong to it. By Prometheus's naming, the name tells its type.
  void family(std::string_view name, std::string_view help) {
    name_ = name;
    const char* type = name.ends_with("_total")              ? "counter"
                       : name.ends_with("_duration_seconds") ? "histogram"
                                                             : "gauge";
    fmt::format_to(std::back_inserter(text_), "# HELP io2mqtt_{0} {1}\n# TYPE io2mqtt_{0} {2}\n", name, help, type);
  }

  template <class Number>
  void sample(std::string_view labels, Number value, std::string_view suffix = "") {
    fmt::format_to(std::back_inserter(text_), "io2mqtt_{}{}{{{}}} {}\n", name_, suffix, labels, +value);
  }

  template <class Number>
  void single(std::string_view name, std::string_view help, Number value) {
    family(name, help);
    fmt::format_to(std::back_inserter(text_), "io2mqtt_{} {}\n", name, +value);
  }

  std::string take() { return std::move(text_); }

 private:
  std::string_view name_;
  std::string text_;
};

void expose_gateway(Exposition& out, const Overview& overview) {
  out.family("build_info", "The gateway's version.");
  out.sample(label("version", IO2MQTT_VERSION), 1);
  out.single("start_time_seconds", "When the gateway started, in Unix time.",
             std::chrono::floor<Seconds>(overview.started.time_since_epoch()).count());
  out.single("problems", "Faults that degrade the gateway, which the console lists.", overview.problems.size());
  out.single("refused_callers", "Callers that a listener turned away lately.", overview.refusals.size());

  const BrokerStatus& broker = overview.broker;
  out.single("broker_up", "Whether the broker is connected.", broker.connected);
  out.single("broker_connects_total", "Connections made to the broker.", broker.connects);
  out.single("broker_published_messages_total", "Messages sent to the broker.", broker.published);
  out.single("broker_received_messages_total", "Messages received from the broker.", broker.received);
  out.single("broker_dropped_messages_total", "Results and raw bus bytes that found their queue full.", broker.dropped);

  const StoreStatus& store = overview.store;
  out.single("store_up", "Whether the store works.", store.error.empty());
  out.single("store_size_bytes", "The size of the store.", store.bytes);
  out.single("outbox_messages", "Events and history that the broker has not acknowledged.", store.outbox_depth);
  out.family("outbox_dropped_messages_total", "Messages that a full outbox gave up.");
  out.sample(label("kind", "event"), store.dropped_events);
  out.sample(label("kind", "history"), store.dropped_history);
}

void expose_buses(Exposition& out, std::span<const BusStatus> buses) {
  const auto each = [&](std::string_view more, auto BusStatus::*figure) {
    for (const BusStatus& bus : buses) out.sample(label("bus", bus.name).append(more), bus.*figure);
  };
  out.family("bus_up", "Whether the serial port is open.");
  each("", &BusStatus::open);
  out.family("bus_bytes_total", "Bytes on the line.");
  each(R"(,direction="tx")", &BusStatus::tx_bytes);
  each(R"(,direction="rx")", &BusStatus::rx_bytes);
  out.family("bus_frames_total", "Frames on the line.");
  each(R"(,direction="tx")", &BusStatus::tx_frames);
  each(R"(,direction="rx")", &BusStatus::rx_frames);
  out.family("bus_errors_total", "Requests with no reply, and frames that were damaged.");
  each(R"(,kind="timeout")", &BusStatus::timeouts);
  each(R"(,kind="bad_frame")", &BusStatus::bad_frames);
  out.family("bus_dropped_clients_total", "Clients that a bridge cut off.");
  each("", &BusStatus::dropped_clients);
  out.family("bus_dropped_bytes_total", "Bytes that the bridges did not pass on.");
  each(R"(,direction="tx")", &BusStatus::dropped_tx_bytes);
  each(R"(,direction="rx")", &BusStatus::dropped_rx_bytes);
  out.family("bus_clients", "Clients on the bus's bridges.");
  for (const BusStatus& bus : buses) {
    size_t clients = 0;
    for (const BridgeStatus& bridge : bus.bridges) clients += bridge.clients.size();
    out.sample(label("bus", bus.name), clients);
  }
}

void expose_servers(Exposition& out, std::span<const ModbusServerStatus> servers) {
  const auto each = [&](auto figure) {
    for (const ModbusServerStatus& server : servers) out.sample(label("server", server.address), figure(server));
  };
  out.family("modbus_server_up", "Whether the Modbus server's port is open.");
  each([](const ModbusServerStatus& server) { return server.error.empty(); });
  out.family("modbus_server_clients", "Clients that are connected.");
  each([](const ModbusServerStatus& server) { return server.clients.size(); });
  out.family("modbus_server_dropped_clients_total", "Clients that were cut off.");
  each([](const ModbusServerStatus& server) { return server.dropped_clients; });
  out.family("modbus_server_writes_total", "Clients' writes that a module acknowledged.");
  each([](const ModbusServerStatus& server) { return server.writes; });
  out.family("modbus_server_requests_total", "Clients' requests.");
  for (const ModbusServerStatus& server : servers) {
    for (size_t outcome = 0; outcome < kRequestOutcomeNames.size(); ++outcome) {
      out.sample(label("server", server.address) + "," + label("outcome", kRequestOutcomeNames.at(outcome)),
                 server.requests.at(outcome));
    }
  }
}

void expose_poll_times(Exposition& out, const std::string& labels, const ModuleStats& stats) {
  uint64_t count = 0;
  for (size_t bucket = 0; bucket < kPollTimeBounds.size(); ++bucket) {
    count += stats.poll_times[bucket];
    out.sample(fmt::format("{},le=\"{}\"", labels, to_seconds(kPollTimeBounds[bucket])), count, "_bucket");
  }
  count += stats.poll_times.back();
  out.sample(labels + R"(,le="+Inf")", count, "_bucket");
  out.sample(labels, static_cast<double>(stats.poll_microseconds.load()) / 1e6, "_sum");
  out.sample(labels, count, "_count");
}

void expose_modules(Exposition& out, std::span<const ModulePtr> modules) {
  const auto each = [modules](auto expose) {
    for (const ModulePtr& module : modules) expose(label("module", module->spec.name), *module);
  };
  out.family("module_up", "Whether the module is online.");
  each([&out](const std::string& labels, const Module& module) { out.sample(labels, module.is_online()); });
  out.family("module_info", "What the module says that it is.");
  each([&out](const std::string& labels, const Module& module) {
    const auto status = module.snapshot().status;
    if (!status->layout) return;
    const auto& identity = status->identity;
    out.sample(fmt::format("{},{},{},{}", labels, label("model", status->layout->model),
                           label("serial_number", identity ? std::to_string(identity->serial_number) : ""),
                           label("firmware", identity ? identity->firmware : "")),
               1);
  });
  out.family("module_polls_total", "Polls that were answered.");
  each([&out](const std::string& labels, const Module& module) { out.sample(labels, module.stats.polls.load()); });
  out.family("module_errors_total", "Failed connects and polls.");
  each([&out](const std::string& labels, const Module& module) {
    for (size_t kind = 0; kind < kPollErrorNames.size(); ++kind) {
      out.sample(fmt::format("{},kind=\"{}\"", labels, kPollErrorNames[kind]), module.stats.errors[kind].load());
    }
  });
  out.family("module_commands_total", "Commands from MQTT and HTTP.");
  each([&out](const std::string& labels, const Module& module) {
    for (size_t outcome = 0; outcome < kOutcomeCount; ++outcome) {
      out.sample(fmt::format("{},outcome=\"{}\"", labels, outcome_name(static_cast<Outcome>(outcome))),
                 module.stats.commands[outcome].load());
    }
  });
  out.family("module_guard_actions_total", "Times that a guard switched a relay, or refused a command.");
  each([&out](const std::string& labels, const Module& module) {
    if (std::ranges::none_of(module.spec.points, [](const auto& one) { return one.second.guards.any(); })) return;
    for (size_t guard = 0; guard < kGuardNames.size(); ++guard) {
      out.sample(fmt::format("{},guard=\"{}\"", labels, kGuardNames[guard]), module.stats.guard_actions[guard].load());
    }
  });
  out.family("module_poll_duration_seconds", "The time from a poll's first request to its last reply.");
  each([&out](const std::string& labels, const Module& module) { expose_poll_times(out, labels, module.stats); });
}

}  // namespace

std::string metrics_text(const Overview& overview, std::span<const ModulePtr> modules) {
  Exposition out;
  expose_gateway(out, overview);
  expose_buses(out, overview.buses);
  expose_servers(out, overview.modbus_servers);
  expose_modules(out, modules);
  return out.take();
}

}  // namespace io2mqtt::web
