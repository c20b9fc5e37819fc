#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "device/values/registers.hpp"
#include "explore/known_modules.hpp"
#include "explore/reader.hpp"

// Some counters are set to 0 by being read. Pulses that anyone but the poller reads from one are lost to the total,
// also while the gateway is stopped, so those registers are left out.
namespace io2mqtt::explore {

/// Reads the points that are `wanted` as plain values, so that none brings another along, and never across a gap.
Expected<Registers, Trouble> read_points(const polling::ReadBlock& read, const Layout& layout,
                                         const std::function<bool(const Point&)>& wanted);

/// The registers of the counters that a read would, or might, set to 0.
Expected<std::vector<Block>, Trouble> find_clearing(const polling::ReadBlock& read, const Layout& layout);

/// One for each register or bit. Nothing where it was left out.
using Cells = std::vector<std::optional<uint16_t>>;
using ReadCells = std::function<Expected<Cells, Trouble>(const Unit&, Block)>;

/// Reads around the counters that would clear. A unit's model is that of the module `there` that it may be, or else the
/// one that it names itself. The device is asked for its name and its settings only where the block could hold such a
/// counter. `catalog` must outlive the result.
ReadCells sparing_counters(Read read, ModulesAtPlace there, const Catalog& catalog);

/// A block of which a part was left out counts as refused.
Read whole_blocks(ReadCells read);

}  // namespace io2mqtt::explore
