#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <stop_token>
#include <vector>

#include "config/config.hpp"
#include "polling/identify.hpp"

// Ways to read a device's registers for a person who is looking around. None of them can write.
namespace io2mqtt::explore {

using polling::Trouble;

/// Whom to ask, and how. What is not given is as the link, or its module with this unit id, has it.
struct Unit {
  uint8_t id = 1;
  std::optional<Framing> framing;
  std::optional<Millis> timeout;
  std::optional<uint32_t> baud;
  std::optional<Parity> parity;
  std::optional<uint8_t> stop_bits;

  modbus::Target applied_to(modbus::Target target) const;
};

using Words = std::vector<uint16_t>;
using Read = std::function<Expected<Words, Trouble>(const Unit&, Block)>;
using Work = std::function<void(const Read&)>;

/// A failure after which no other request would get through either.
Trouble unreachable(std::string text);

/// Whether the device itself has refused or failed the request, which shows that it is there.
bool is_answer(const Trouble& trouble);

/// One unit's reads, as identifying and polling take them. `read` must outlive the result.
polling::ReadBlock reads_of(const Read& read, const Unit& unit);

/// Sets the line up for the unit. Fails if the port's driver cannot do those settings.
Expected<void, Trouble> set_line_for(modbus::Transport& transport, const modbus::Target& target);

/// Dials `count` devices, many at a time, and runs `work` for each on a fiber of the calling thread. Where there is no
/// connection, it gets the reason in place of a way to read. It returns false to have no further device dialled.
void with_connections(size_t count, const std::function<Dialled(size_t)>& route, Millis timeout,
                      const std::stop_token& stop, const std::function<bool(size_t, const Expected<Read>&)>& work);

Expected<void> with_connection(const Dialled& route, Millis timeout, const std::stop_token& stop, const Work& work);

/// Opens the serial port for as long as the work takes.
Expected<void> with_port(const PortConfig& config, Framing framing, const std::stop_token& stop, const Work& work);

}  // namespace io2mqtt::explore
