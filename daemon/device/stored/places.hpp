#pragma once

#include <cstdint>
#include <string>

#include "device/profile/module_spec.hpp"
#include "device/profile/profile.hpp"

// What a stored row knows of its device and its point, apart from their names. The store keeps these texts and
// numbers, so their forms must not change.
namespace io2mqtt {
inline namespace device {

/// Where the module is reached, whatever it or its bus is called. Equal for two entries that lead to the same device.
std::string device_address(const ModuleSpec& spec);
/// Whether rows that were stored with that address are of the device that the entry leads to. False for no address.
bool is_address_of(const std::string& stored, const ModuleSpec& spec);
/// The same where only the entry's device_address() is at hand, and so the name of its bus is not.
bool may_be_address(const std::string& stored, const std::string& address);

/// Where the relay is written, whatever it is called.
std::string relay_register(const Point& relay);
/// The same with its codes for on and off, if it has any, since several relays may take theirs in one register.
std::string relay_place(const Point& relay);

/// Where and how a counter is read. It is never 0.
uint64_t counter_place(const Point& counter);
/// Whether both are places of pulses, both of hours, or both of starts.
bool counts_the_same(uint64_t place, uint64_t other_place);

/// Changes with a derived point's type, its source, and whether it is on above or below.
uint64_t formula_hash(const Formula& formula);
/// Where and how a point of the kind total is read, and in which direction it is scaled.
int64_t meter_coding(const Point& meter);

}  // namespace device
}  // namespace io2mqtt
