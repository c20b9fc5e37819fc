#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "util/time.hpp"

// What the configuration says about turning readings into signals.
namespace io2mqtt {
inline namespace device {

/// Both ends are included.
struct Interval {
  double least = 0;
  double most = 0;

  bool contains(double number) const { return least <= number && number <= most; }
  auto operator<=>(const Interval&) const = default;
};

/// The straight line that takes `from[0]` to `to[0]`, and `from[1]` to `to[1]`.
struct Range {
  std::array<double, 2> from{};
  std::array<double, 2> to{};

  double slope() const { return (to[1] - to[0]) / (from[1] - from[0]); }
  auto operator<=>(const Range&) const = default;
};

/// The steps from a raw number to a published one, in their order.
struct Scaling {
  double scale = 1;
  double offset = 0;
  std::optional<Range> range{};
  double factor = 1;
  bool operator==(const Scaling&) const = default;
};

struct GestureTimes {
  Millis long_press{1000};
  Millis double_press{300};  ///< The longest wait for a second press. 0: there is no double press.
  auto operator<=>(const GestureTimes&) const = default;
};

enum class Gesture : uint8_t { short_press, long_press, double_press };
inline constexpr std::array<std::string_view, 3> kGestureNames{"short", "long", "double"};

/// Divides numbers into on, off and a band between them in which nothing changes.
struct Limit {
  double value = 0;
  bool is_above = true;  ///< On above `value`. Otherwise on below it.
  double hysteresis = 0;

  /// Nothing within the band.
  std::optional<bool> verdict(double number) const {
    const double beyond = is_above ? number - value : value - number;
    // The margin keeps a reading of exactly the off limit from being lost to rounding.
    if (beyond > 0 || -beyond >= hysteresis * (1 - 1e-9)) return beyond > 0;
    return std::nullopt;
  }
  auto operator<=>(const Limit&) const = default;
};

/// How a derived point is worked out from other points of its module.
struct Formula {
  enum class Type : uint8_t { rate, threshold, missing, hours, starts, sum };
  struct Source {
    std::string point;
    bool is_subtracted = false;
    auto operator<=>(const Source&) const = default;
  };

  Type type = Type::rate;
  std::vector<Source> sources;  ///< One, but for a sum.
  Seconds per{1};               ///< Of a rate, as is `zero_after`.
  Seconds zero_after{300};
  Limit limit{};    ///< Of a threshold.
  Millis delay{0};  ///< `for_s` of a threshold or of `missing`.

  bool is_alarm() const { return type == Type::threshold || type == Type::missing; }
  auto operator<=>(const Formula&) const = default;
};

/// The keys that name a derived point's source, in the order of Formula::Type.
inline constexpr std::array<std::string_view, 6> kFormulaNames{"rate",  "threshold", "missing",
                                                               "hours", "starts",    "sum"};
inline std::string_view formula_name(Formula::Type type) { return kFormulaNames.at(static_cast<size_t>(type)); }

/// The words for a rate's `per`, and their lengths.
inline constexpr std::array<std::string_view, 3> kPerNames{"s", "min", "h"};
inline constexpr std::array<Seconds, 3> kPerLengths{1s, 1min, 1h};
inline std::string_view per_name(Seconds per) { return kPerNames.at(per == 1s ? 0 : per == 1min ? 1 : 2); }

}  // namespace device
}  // namespace io2mqtt
