#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "util/time.hpp"

// What may be wired to a simulated module's terminals.
namespace io2mqtt::sim {

/// A level sensor that gives 4 mA for an empty tank and 20 mA for a full one, into 200 Ω.
struct Tank {
  std::optional<double> percent;  ///< Nothing: it fills and drains by itself, once a minute.
  bool is_wire_broken = false;

  double volts(TimePoint now) const;
};

/// Whole pulses at a steady pace, as from the water meter before an open tap.
class PulseTrain {
 public:
  PulseTrain() = default;
  /// `phase`, from 0 to 1, is how much of the wait for the first pulse has passed.
  PulseTrain(double hertz, double phase) : hertz_(hertz), part_(phase) {}

  bool is_running() const { return hertz_ > 0; }
  /// Those that come in the next `time`.
  uint64_t take(Duration time);

 private:
  double hertz_ = 0;
  double part_ = 0;
};

enum class Press : uint8_t { short_press, long_press, double_press };
inline constexpr std::array<std::string_view, 3> kPressNames{"short", "long", "double"};

/// How long after a finger first closes the contact it opens and closes again.
std::vector<Millis> edges_after(Press press);

/// What the command line wires to each module that has such an input. Channels count from 0.
struct Wiring {
  static constexpr size_t kTankChannel = 0;
  static constexpr size_t kButtonInput = 0;
  static constexpr size_t kTapInput = 1;
  static constexpr double kMostLitresPerMin = 600;
  static constexpr double kMostPulsesPerLitre = 1000;

  bool tank = false;
  double tap = 0;  ///< Litres a minute, with a pulse for each.
  bool button = false;
};

}  // namespace io2mqtt::sim
