#include "device/profile/rule_json.hpp"

#include "device/profile/signal_json.hpp"
#include "util/json.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

Json seconds_json(Millis span) { return number_json(to_seconds(span)); }

void add_triggers(Json& json, const std::vector<Trigger>& triggers, bool is_for_cover) {
  for (const Trigger& trigger : triggers) {
    Json one{{"input", trigger.input.text()},
             {"when", kWhenNames.at(static_cast<size_t>(trigger.when))},
             {"do", action_word(trigger.action, is_for_cover)}};
    if (trigger.off_after > 0ms) one["for_s"] = seconds_json(trigger.off_after);
    json["triggers"].push_back(std::move(one));
  }
}

Json control_json(const ControlSpec& control) {
  Json json{{"by", control.by.text()}};
  if (const auto& limits = control.limits) {
    json[limits->on.is_above ? "on_above" : "on_below"] = number_json(limits->on.value);
    json[limits->off.is_above ? "off_above" : "off_below"] = number_json(limits->off.value);
  }
  json["min_on_s"] = seconds_json(control.min_on);
  json["min_off_s"] = seconds_json(control.min_off);
  if (control.unless) json["unless"] = control.unless->text();
  json["unknown"] = control.unknown ? Json(*control.unknown) : Json("keep");
  return json;
}

}  // namespace

Json rules_json(const PointOptions& options) {
  Json json = Json::object();
  if (options.shown_as) json["as"] = kShownAsNames.at(static_cast<size_t>(*options.shown_as));
  if (options.control) json["control"] = control_json(*options.control);
  add_triggers(json, options.triggers, false);
  return json;
}

Json cover_json(const CoverSpec& cover) {
  Json json = cover.is_gate() ? Json{{"pulse", cover.pulse}, {"closed", cover.closed.text()}}
                              : Json{{"open", cover.open}, {"close", cover.close}};
  json["travel_s"] = seconds_json(cover.open_time);
  if (cover.close_time != cover.open_time) json["close_s"] = seconds_json(cover.close_time);
  if (cover.label) json["label"] = *cover.label;
  if (cover.device_class) json["device_class"] = *cover.device_class;
  add_triggers(json, cover.triggers, true);
  return json;
}

}  // namespace device
}  // namespace io2mqtt
