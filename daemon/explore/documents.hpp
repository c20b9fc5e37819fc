#pragma once

#include <set>
#include <string>
#include <string_view>

#include "explore/scan.hpp"
#include "util/json.hpp"

// What exploring finds, as JSON: for `--json`, for the console, and between the command line and the gateway.
namespace io2mqtt::explore {

/// The raw `values`, and under `registers` what each is as every type that begins there, in each byte order.
Json registers_json(uint8_t unit_id, Block block, const Cells& cells);
/// In the shape of a command's result.
Json trouble_json(const Trouble& trouble);
/// From the text of either.
Expected<Cells, Trouble> parse_cells(std::string_view text, Block block);

Json finding_json(const Finding& finding);
/// The finding as an entry of `modules`, with a name that is not `taken` yet. On a serial line it has what differs
/// from the bus.
Json entry_json(const Finding& finding, uint16_t port, const Holding& bus, std::set<std::string>& taken);
/// A bus for a port that has none yet: with a free name, and the settings of the first device that was found on it.
Holding new_bus(const Finding& first, const Site& site);
/// That as an entry of `buses`.
Json bus_entry_json(const Holding& bus, const Query& query);

/// What the running gateway tells of a place, and of all its modules.
Json holding_json(const Holding& holding, const KnownModules& modules);
/// Adds the gateway's modules to `modules`.
std::optional<Holding> parse_holding(std::string_view text, KnownModules& modules);

}  // namespace io2mqtt::explore
