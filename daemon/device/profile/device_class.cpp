#include "device/profile/device_class.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <vector>

#include "util/text.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

// Lists are joined by commas. In a list of units, an empty entry allows no unit at all.
constexpr std::string_view kBinarySensorClasses =
    "battery,battery_charging,carbon_monoxide,cold,connectivity,door,garage_door,gas,heat,light,lock,moisture,motion,"
    "moving,occupancy,opening,plug,power,presence,problem,running,safety,smoke,sound,tamper,update,vibration,window";
constexpr std::string_view kEventClasses = "button,doorbell,motion";
constexpr std::string_view kSwitchClasses = "outlet,switch";
constexpr std::string_view kTextClasses = "date,enum,timestamp";
constexpr std::string_view kButtonClasses = "identify,restart,update";
constexpr std::string_view kValveClasses = "gas,water";

constexpr std::string_view kEnergyUnits = "Wh,kWh,MWh,GWh,TWh,mWh,J,kJ,MJ,GJ,cal,kcal,Mcal,Gcal";
constexpr std::string_view kPressureUnits = "Pa,hPa,kPa,mPa,bar,cbar,mbar,mmHg,inHg,inH₂O,psi";
constexpr std::string_view kVolumeUnits = "L,m³,mL,gal,fl. oz.,ft³,CCF,MCF";
constexpr std::string_view kAnyCurrency = "*";

/// What a sensor of a class may hold.
enum class Quantity : uint8_t { level, sum, either };

struct NumericClass {
  std::string_view name;
  std::string_view units;
  Quantity quantity = Quantity::level;
  /// The units that mean this class and no other that a user would have in mind.
  std::string_view implied_by = {};
};

constexpr auto kNumericClasses = std::to_array<NumericClass>({
    {"absolute_humidity", "g/m³,mg/m³"},
    {"apparent_power", "VA,kVA,mVA", Quantity::level, "VA"},
    {"aqi", ""},
    {"area", "m²,cm²,km²,mm²,in²,ft²,yd²,mi²,ac,ha", Quantity::either},
    {"atmospheric_pressure", kPressureUnits},
    {"battery", "%"},
    {"blood_glucose_concentration", "mg/dL,mmol/L"},
    {"carbon_dioxide", "ppm"},
    {"carbon_monoxide", "ppm,ppb,mg/m³,μg/m³"},
    {"conductivity", "S/cm,mS/cm,μS/cm"},
    {"current", "A,mA,μA", Quantity::level, "A,mA"},
    {"data_rate", "bit/s,kbit/s,Mbit/s,Gbit/s,B/s,kB/s,MB/s,GB/s,KiB/s,MiB/s,GiB/s"},
    {"data_size", "B,kB,MB,GB,TB,PB,EB,ZB,YB,KiB,MiB,GiB,TiB,PiB,EiB,ZiB,YiB,bit,kbit,Mbit,Gbit", Quantity::either},
    {"distance", "mm,cm,m,km,in,ft,yd,mi,nmi", Quantity::either},
    {"duration", "ms,s,min,h,d,μs", Quantity::either},
    {"energy", kEnergyUnits, Quantity::sum, "Wh,kWh,MWh"},
    {"energy_distance", "kWh/100km,Wh/km,mi/kWh,km/kWh"},
    {"energy_storage", kEnergyUnits},
    {"frequency", "Hz,kHz,MHz,GHz,mHz", Quantity::level, "Hz,kHz"},
    {"gas", "m³,L,ft³,CCF,MCF", Quantity::sum},
    {"humidity", "%"},
    {"illuminance", "lx", Quantity::level, "lx"},
    {"irradiance", "W/m²,BTU/(h⋅ft²)"},
    {"moisture", "%"},
    {"monetary", kAnyCurrency, Quantity::sum},
    {"nitrogen_dioxide", "μg/m³,ppb,ppm"},
    {"nitrogen_monoxide", "μg/m³,ppb"},
    {"nitrous_oxide", "μg/m³"},
    {"ozone", "μg/m³,ppb,ppm"},
    {"ph", ""},
    {"pm1", "μg/m³"},
    {"pm10", "μg/m³"},
    {"pm25", "μg/m³"},
    {"pm4", "μg/m³"},
    {"power", "W,kW,MW,GW,TW,mW", Quantity::level, "W,kW"},
    {"power_factor", "%,"},
    {"precipitation", "mm,cm,in", Quantity::either},
    {"precipitation_intensity", "mm/h,mm/d,in/h,in/d"},
    {"pressure", kPressureUnits, Quantity::level, "Pa,hPa,kPa,bar,mbar,psi"},
    {"reactive_energy", "varh,kvarh", Quantity::sum},
    {"reactive_power", "var,kvar,mvar", Quantity::level, "var"},
    {"signal_strength", "dB,dBm"},
    {"sound_pressure", "dB,dBA"},
    {"speed", "m/s,km/h,mm/s,m/min,ft/s,in/s,mph,kn,Beaufort,mm/h,mm/d,in/h,in/d"},
    {"sulphur_dioxide", "μg/m³,ppb"},
    {"temperature", "°C,°F,K", Quantity::level, "°C,°F"},
    {"temperature_delta", "°C,°F,K"},
    {"volatile_organic_compounds", "μg/m³,mg/m³"},
    {"volatile_organic_compounds_parts", "ppm,ppb"},
    {"voltage", "V,mV,kV,μV,MV", Quantity::level, "V,mV"},
    {"volume", kVolumeUnits, Quantity::sum},
    {"volume_flow_rate", "m³/h,m³/min,m³/s,L/h,L/min,L/s,mL/s,gal/min,gal/h,gal/d,ft³/min", Quantity::level,
     "m³/h,L/min"},
    {"volume_storage", kVolumeUnits},
    {"water", "L,m³,gal,ft³,CCF,MCF", Quantity::sum},
    {"weight", "kg,g,mg,μg,oz,lb,st", Quantity::either},
    {"wind_direction", "°"},
    {"wind_speed", "m/s,km/h,mm/s,m/min,ft/s,in/s,mph,kn,Beaufort"},
});

/// Something that Home Assistant 2025.6 does not know: a unit on every class that lists it, a class, or a pair.
struct Addition {
  std::string_view classes;  ///< Empty: any.
  std::string_view units;    ///< Empty: any.
  std::string_view since;    ///< Empty: the release is not known.
};

constexpr auto kAdditions = std::to_array<Addition>({
    {"absolute_humidity", "", "2025.8"},
    {"pm4", "", "2025.10"},
    {"temperature_delta", "", ""},
    {"", "m³/min", "2025.9"},
    {"", "MCF,inH₂O", "2025.10"},
    {"", "mPa,gal/h", "2025.11"},
    {"", "gal/d", "2026.1"},
    {"", "μA,mHz", "2026.5"},
    {"", "kVA,mVA,mvar,m/min", ""},
    {"carbon_monoxide", "ppb,mg/m³,μg/m³", ""},
    {"nitrogen_dioxide,nitrogen_monoxide,ozone,sulphur_dioxide", "ppb,ppm", ""},
});

/// Releases before 2025.9 take only the micro sign in these, and later ones take both signs. Every other unit has the
/// Greek mu in all releases.
constexpr std::string_view kMicroSignUnits = "μV,μS/cm,μg,μg/m³";

std::vector<std::string> list_entries(std::string_view list) {
  std::vector<std::string> entries(1);
  for (const char c : list) {
    if (c == ',') {
      entries.emplace_back();
    } else {
      entries.back() += c;
    }
  }
  return entries;
}

bool is_listed(std::string_view list, std::string_view word) {
  for (size_t start = 0; start <= list.size();) {
    const size_t end = std::min(list.find(',', start), list.size());
    if (list.substr(start, end - start) == word) return true;
    start = end + 1;
  }
  return false;
}

std::string one_of(const std::vector<std::string>& words) {
  std::string text;
  for (const auto& word : words) {
    if (!text.empty()) text += &word == &words.back() ? " or " : ", ";
    text += word.empty() ? "no unit" : word;
  }
  return text;
}

std::string with_each_replaced(std::string text, std::string_view from, std::string_view to) {
  for (size_t at = text.find(from); at != std::string::npos; at = text.find(from, at + to.size())) {
    text.replace(at, from.size(), to);
  }
  return text;
}

/// The tables here spell the prefix micro with the Greek mu, whereas keyboards have the micro sign.
std::string with_greek_mu(std::string_view unit) { return with_each_replaced(std::string(unit), "\u00b5", "\u03bc"); }

/// A unit as it is typed on a plain keyboard, so that "m3", "M^3" and "㎥" all meet "m³".
std::string typed_unit(std::string_view unit) {
  constexpr auto spellings = std::to_array<std::pair<std::string_view, std::string_view>>(
      {{"³", "3"},      {"²", "2"},      {"₂", "2"},     {"㎥", "m3"},   {"㎡", "m2"}, {"μ", "u"},
       {"℃", "c"},      {"℉", "f"},      {"°", ""},      {"º", ""},      {"deg", ""},  {"rees", ""},
       {"^", ""},       {" ", ""},       {".", ""},      {"·", ""},      {"⋅", ""},    {"lux", "lx"},
       {"litres", "l"}, {"liters", "l"}, {"litre", "l"}, {"liter", "l"}, {"%rh", "%"}});
  std::string text = to_lower(unit);
  for (const auto& [from, to] : spellings) text = with_each_replaced(std::move(text), from, to);
  return text;
}

const NumericClass* numeric_class(std::string_view name) {
  const auto* found = std::find_if(kNumericClasses.begin(), kNumericClasses.end(),
                                   [&](const NumericClass& entry) { return entry.name == name; });
  return found == kNumericClasses.end() ? nullptr : found;
}

bool only_grows(Kind kind) { return kind == Kind::counter || kind == Kind::total; }

bool suits_kind(const NumericClass& entry, Kind kind) { return !only_grows(kind) || entry.quantity != Quantity::level; }

bool takes_unit(const NumericClass& entry, std::string_view unit) {
  return entry.units == kAnyCurrency ? !unit.empty() : is_listed(entry.units, unit);
}

std::string unit_mistake(const NumericClass& entry, const Point& point) {
  if (entry.units == kAnyCurrency)
    return R"(the device class "monetary" needs a currency as its "unit", such as "EUR")";
  const auto units = list_entries(entry.units);
  if (point.unit.empty()) {
    return fmt::format(R"(the device class "{}" needs a "unit"; give {})", entry.name, one_of(units));
  }
  const std::string typed = typed_unit(with_greek_mu(point.unit));
  std::vector<std::string> alike;
  for (const auto& unit : units) {
    if (!unit.empty() && typed_unit(unit) == typed) alike.push_back(quote(unit));
  }
  const std::string fix = alike.empty() ? "it takes " + one_of(units) : "did you mean " + one_of(alike) + "?";
  return fmt::format(R"(Home Assistant rejects the unit {} for the device class "{}"; {})", quote(point.unit),
                     entry.name, fix);
}

std::string unknown_class(const Point& point, std::string_view what, const std::vector<std::string>& classes) {
  std::string fix = did_you_mean(point.device_class, classes);
  if (fix.empty()) fix = "; use " + one_of(classes);
  return fmt::format("Home Assistant has no device class {} for {}{}", quote(point.device_class), what, fix);
}

std::optional<std::string> numeric_mistake(const Point& point, const std::string& name) {
  const NumericClass* entry = numeric_class(name);
  if (entry != nullptr && suits_kind(*entry, point.kind)) {
    if (takes_unit(*entry, with_greek_mu(point.unit))) return std::nullopt;
    return unit_mistake(*entry, point);
  }
  std::vector<std::string> classes;
  for (const auto& other : kNumericClasses) {
    if (suits_kind(other, point.kind)) classes.emplace_back(other.name);
  }
  return unknown_class(point, only_grows(point.kind) ? "a total" : "a number", classes);
}

std::string_view implied_class(const Point& point) {
  if (point.unit.empty() || point.kind == Kind::setting) return {};
  for (const auto& entry : kNumericClasses) {
    if (suits_kind(entry, point.kind) && is_listed(entry.implied_by, point.unit)) return entry.name;
  }
  return {};
}

}  // namespace

std::string_view platform_name(Platform platform) {
  constexpr std::array names{"binary_sensor", "button", "event", "number", "sensor", "switch",
                             "select",        "cover",  "fan",   "light",  "valve"};
  return names.at(static_cast<size_t>(platform));
}

Platform switching_platform(const Point& point) {
  switch (point.shown_as) {
    case ShownAs::light: return Platform::light;
    case ShownAs::fan: return Platform::fan;
    case ShownAs::valve: return Platform::valve;
    case ShownAs::button: return Platform::button;
    case ShownAs::toggle: break;
  }
  return Platform::toggle;
}

std::optional<std::string> device_class_mistake(const Point& point) {
  if (point.device_class.empty()) return std::nullopt;
  const std::string name = to_lower(point.device_class);
  const auto unless_in = [&](const std::string& list, std::string_view what) -> std::optional<std::string> {
    if (is_listed(list, name)) return std::nullopt;
    return unknown_class(point, what, list_entries(list));
  };
  if (point.kind == Kind::action) return unless_in(std::string(kButtonClasses), "a button");
  if (!point.options.empty()) return unless_in("enum", "named codes");
  if (point.is_text()) return unless_in(std::string(kTextClasses), "text");
  if (point.type != Type::boolean) return numeric_mistake(point, name);
  if (point.kind == Kind::input) return unless_in(fmt::format("{},button,doorbell", kBinarySensorClasses), "an input");
  // Locking a switch, or its `as`, turns it into another entity, and must not make its class a mistake.
  if (is_listed(kSwitchClasses, name)) return std::nullopt;
  if (!point.writable || is_latch(point)) return unless_in(std::string(kBinarySensorClasses), "a binary sensor");
  const Platform platform = switching_platform(point);
  if (platform == Platform::toggle) return unless_in(std::string(kSwitchClasses), "a switch");
  if (platform == Platform::valve) return unless_in(std::string(kValveClasses), "a valve");
  if (platform == Platform::button) return unless_in(std::string(kButtonClasses), "a button");
  return fmt::format("Home Assistant has no device classes for a {}; take this out", platform_name(platform));
}

std::string device_class_for(const Point& point, Platform platform) {
  const std::string name = to_lower(point.device_class);
  const auto if_in = [&](std::string_view list) { return is_listed(list, name) ? name : std::string(); };
  switch (platform) {
    case Platform::binary_sensor: return if_in(kBinarySensorClasses);
    case Platform::event: return if_in(kEventClasses);
    case Platform::toggle: return if_in(kSwitchClasses);
    case Platform::button: return if_in(kButtonClasses);
    case Platform::valve: return if_in(kValveClasses);
    case Platform::cover: return point.device_class;  // `covers` takes only Home Assistant's.
    case Platform::fan:
    case Platform::light:
    case Platform::select: return {};
    case Platform::number:
    case Platform::sensor: break;
  }
  if (!point.options.empty()) return "enum";
  if (point.is_text()) return if_in(kTextClasses);
  const NumericClass* entry = numeric_class(name);
  const bool fits = entry != nullptr && suits_kind(*entry, point.kind) && takes_unit(*entry, with_greek_mu(point.unit));
  return std::string(fits ? entry->name : implied_class(point));
}

std::string_view state_class_for(const Point& point) {
  if (point.kind == Kind::setting) return {};
  const std::string name = device_class_for(point, Platform::sensor);
  // A total goes down only after a real reset, which is what Home Assistant takes a drop for.
  if (point.kind == Kind::total) return name != "monetary" ? "total_increasing" : "total";
  if (point.kind == Kind::counter) {
    // Home Assistant takes a drop of an increasing total for a new meter, and skips negative readings.
    return point.scale > 0 && point.offset >= 0 && name != "monetary" ? "total_increasing" : "total";
  }
  if (name == "wind_direction") return "measurement_angle";
  // A meter's own register may run backwards or show 0 for a moment, which only "total" survives.
  const NumericClass* entry = numeric_class(name);
  return entry != nullptr && entry->quantity == Quantity::sum ? "total" : "measurement";
}

std::string canonical_unit(std::string_view unit) {
  const std::string greek = with_greek_mu(unit);
  return is_listed(kMicroSignUnits, greek) ? with_each_replaced(greek, "\u03bc", "\u00b5") : greek;
}

std::optional<std::string> newer_release_note(const Point& point) {
  if (!point.is_number()) return std::nullopt;
  const std::string name = device_class_for(point, Platform::sensor);
  for (const Addition& addition : kAdditions) {
    if (name.empty() || !(addition.classes.empty() || is_listed(addition.classes, name))) continue;
    if (!addition.units.empty() && !is_listed(addition.units, with_greek_mu(point.unit))) continue;
    return fmt::format(R"({}the device class "{}" needs {}; with an older one, set "device_class" to "")",
                       addition.units.empty() ? "" : fmt::format("the unit {} with ", quote(point.unit)), name,
                       addition.since.empty() ? "a Home Assistant newer than 2025.6"
                                              : fmt::format("Home Assistant {} or later", addition.since));
  }
  return std::nullopt;
}

bool is_latch(const Point& point) { return point.type == Type::boolean && point.writable && point.max == 0.0; }

}  // namespace device
}  // namespace io2mqtt
