#pragma once

#include "polling/model/gateway_model.hpp"

// What seeded and scripted runs share.
namespace io2mqtt::polling::model {

/// Ends a run in which nothing misbehaves any more: lets the gateway do all that it owes, and judges the history.
void settle_and_judge(World& world, WireModel& wire, GatewayModel& gateway);

/// A client of a bridge or of the Modbus server reads a register that is not polled, and must get its own reply.
void read_as_client(World& world, WireModel& wire, GatewayModel& gateway, uint8_t unit);

}  // namespace io2mqtt::polling::model
