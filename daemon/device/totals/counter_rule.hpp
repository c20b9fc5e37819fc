#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "device/stored/counter_memory.hpp"

// Decides whether a module's counters counted on or restarted. docs/guarantees.md explains the rule and measures it.
namespace io2mqtt {
inline namespace device {

/// The input gave so many pulses in so many seconds.
void learn_rate(PulseRate& rate, uint64_t pulses, double seconds);

enum class Explanation : uint8_t { counted_on, restarted, false_reading };

/// One counter's reading, and what weigh_counters() made of it.
struct CounterCase {
  size_t index = 0;  ///< For the caller.
  uint64_t base = 0;
  uint64_t raw = 0;
  uint64_t highest = 0;  ///< The most that the register holds.
  /// The pulses that lead to the reading without a restart. Nothing if max_hz rules that out.
  std::optional<uint64_t> gain;
  bool wraps = false;        ///< `gain` leads through the wrap.
  bool may_restart = false;  ///< max_hz allows the reading as a count from 0.
  double most = 0;           ///< What max_hz allows, with no margin for a device that updates its register late.
  double seconds = 0;        ///< Since `base` was read.
  bool knows_time = true;    ///< False if `seconds` rests on the wall clock alone.
  PulseRate rate;

  Explanation verdict = Explanation::counted_on;
  std::optional<uint64_t>
      alternative;  ///< What the other explanation adds, if it is plausible and adds another figure.
};

/// Gives each case its verdict, and returns the chance that the module restarted.
/// `prior` is that chance before the readings were seen, or 0 if no poll failed and no connection ended.
double weigh_counters(std::span<CounterCase> cases, double prior);

/// Whether a user should hear of the case's alternative. A small count that rose in a short break could always have
/// restarted, so telling that would put an event after most reconnects.
bool is_worth_telling(const CounterCase& weighed);

}  // namespace device
}  // namespace io2mqtt
