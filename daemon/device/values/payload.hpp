#pragma once

#include <string>

#include "device/commands/command.hpp"
#include "device/event.hpp"
#include "device/module.hpp"
#include "device/overview.hpp"

// The JSON that MQTT, the outbox, the HTTP API and the command line have in common.
namespace io2mqtt {
inline namespace device {

/// `NAME/state`, `NAME/settings` and `NAME/history`.
std::string reading_json(const Reading& reading);
std::string info_json(const ModuleSpec& spec, const ModuleStatus& status);
std::string event_json(const Event& event, std::string_view epoch, uint64_t seq);
std::string result_json(const Result& result);
std::string gateway_json(const Overview& overview);
std::string bus_json(const BusStatus& status);

/// Where a module is, for people: "192.0.2.30:502", "bus rs485", "dials in from 192.0.2.77".
std::string address_text(const ModuleSpec& spec, const ModuleStatus& status);

}  // namespace device
}  // namespace io2mqtt
