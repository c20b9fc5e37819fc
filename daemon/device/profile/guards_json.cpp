#include "device/profile/guards_json.hpp"

#include "util/json.hpp"

namespace io2mqtt {
inline namespace device {

Json guards_json(const RelayGuards& guards) {
  Json json = Json::object();
  if (guards.max_on) {
    const auto ms = guards.max_on->count();
    json["max_on_s"] = ms % 1000 == 0 ? Json(ms / 1000) : Json(static_cast<double>(ms) / 1000);
  }
  if (guards.failsafe)
    json["failsafe"] = {{"value", guards.failsafe->value}, {"after_s", guards.failsafe->after.count()}};
  if (!guards.interlock.empty()) {
    json["interlock"] = guards.interlock;
    json["interlock_ms"] = guards.interlock_pause.count();
  }
  if (guards.gateway_pulse) json["gateway_pulse"] = true;
  if (guards.off_at_stop) json["off_at_stop"] = true;
  return json;
}

}  // namespace device
}  // namespace io2mqtt
