#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "device/profile/signal_keys.hpp"
#include "util/time.hpp"

// What the configuration says about rules, by which the gateway switches relays on its own.
namespace io2mqtt {
inline namespace device {

/// "POINT" or "MODULE/POINT".
struct PointName {
  std::string module;  ///< Empty: the module that has the rule.
  std::string point;

  std::string text() const { return module.empty() ? point : module + '/' + point; }
  const std::string& module_or(const std::string& own) const { return module.empty() ? own : module; }
  auto operator<=>(const PointName&) const = default;
};

/// What is done to a relay, or to a cover.
enum class Action : uint8_t { on, off, pulse, toggle, open, close, stop };
inline constexpr std::array<std::string_view, 7> kActionNames{"on", "off", "pulse", "toggle", "OPEN", "CLOSE", "STOP"};

/// A cover's words are in capitals.
inline std::string_view action_word(Action action, bool is_for_cover) {
  return is_for_cover && action == Action::toggle ? "TOGGLE" : kActionNames.at(static_cast<size_t>(action));
}

struct Trigger {
  /// The last three are in the order of Gesture.
  enum class When : uint8_t { rise, fall, change, short_press, long_press, double_press };

  PointName input;
  When when = When::rise;
  Action action = Action::toggle;
  Millis off_after{0};  ///< `for_s`, or 0.

  bool is_gesture() const { return when >= When::short_press; }
  auto operator<=>(const Trigger&) const = default;
};
inline constexpr std::array<std::string_view, 6> kWhenNames{"rise", "fall", "change", "short", "long", "double"};

struct ControlSpec {
  struct Limits {
    Limit on;
    Limit off;
    auto operator<=>(const Limits&) const = default;
  };

  PointName by;
  std::optional<Limits> limits{};  ///< Nothing: `by` is on or off, and the relay follows it.
  Millis min_on{0};
  Millis min_off{0};
  std::optional<PointName> unless{};
  std::optional<bool> unknown = false;  ///< For while `by` is null. Nothing: the relay stays as it is.
  auto operator<=>(const ControlSpec&) const = default;
};

/// What Home Assistant shows for a relay.
enum class ShownAs : uint8_t { toggle, light, fan, valve, button };
inline constexpr std::array<std::string_view, 5> kShownAsNames{"switch", "light", "fan", "valve", "button"};

/// A motor with a relay for each direction, or a gate with one button and a contact.
struct CoverSpec {
  std::string open;
  std::string close;
  std::string pulse{};
  PointName closed{};
  Millis open_time{0};
  Millis close_time{0};
  std::optional<std::string> label{};
  std::optional<std::string> device_class{};
  std::vector<Trigger> triggers{};

  bool is_gate() const { return !pulse.empty(); }
  std::vector<std::string> relays() const { return is_gate() ? std::vector{pulse} : std::vector{open, close}; }
  auto operator<=>(const CoverSpec&) const = default;
};

/// What a point is that the rules keep, and that has no address.
enum class Role : uint8_t { none, automatic, cover, position, gate };
inline constexpr std::string_view kAutoSuffix = "_auto";
inline constexpr std::string_view kPositionSuffix = "_position";

enum class CoverState : uint8_t { open, opening, closed, closing, stopped };
inline constexpr std::array<std::string_view, 5> kCoverStateNames{"open", "opening", "closed", "closing", "stopped"};

}  // namespace device
}  // namespace io2mqtt
