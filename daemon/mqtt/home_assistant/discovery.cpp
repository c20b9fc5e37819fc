#include "mqtt/home_assistant/discovery.hpp"

#include "mqtt/home_assistant/components.hpp"
#include "mqtt/home_assistant/texts.hpp"
#include "util/json.hpp"

namespace io2mqtt::mqtt::home_assistant {
namespace {

/// No message sets `qos`: at 0, Home Assistant's client neither repeats a command nor keeps it for a reconnect.
Discovery assemble(Json root, const std::string& id, std::vector<Component> components, const Keys& announced) {
  Discovery discovery;
  root["device"]["identifiers"] = Json::array({id});
  root["origin"] = {{"name", "io2mqtt"}, {"sw_version", IO2MQTT_VERSION}};

  // An ordered object copies its members when it grows, so the room is made first.
  Json::object_t entries;
  entries.reserve(components.size() + announced.size());
  for (Component& component : components) {
    std::string key = component_key(component.point, component.platform);
    component.config["platform"] = platform_name(component.platform);
    component.config["unique_id"] = unique_id(id, key);
    entries.emplace_back(key, std::move(component.config));
    discovery.keys.insert(std::move(key));
  }
  for (const std::string& key : announced) {
    if (discovery.keys.contains(key)) continue;
    entries.emplace_back(key, Json{{"platform", platform_of(key)}});
    discovery.removes = true;
  }
  root["components"] = std::move(entries);
  discovery.payload = to_text(root);
  return discovery;
}

}  // namespace

Discovery module_discovery(const std::string& base_topic, Language language, const DeviceDescription& description,
                           const Keys& announced) {
  const std::string topic = base_topic + "/" + description.name;
  Json device{{"name", description.name}, {"via_device", device_id(base_topic, kGatewayName)}};
  if (!description.layout->manufacturer.empty()) device["manufacturer"] = description.layout->manufacturer;
  if (!description.layout->model.empty()) device["model"] = description.layout->model;
  if (description.serial_number != 0) device["serial_number"] = std::to_string(description.serial_number);
  if (!description.firmware.empty()) device["sw_version"] = description.firmware;

  Json root{{"device", std::move(device)}, {"state_topic", topic + "/state"}, {"availability_mode", "all"}};
  root["availability"] = Json::array(
      {Json{{"topic", base_topic + "/" + kGatewayName + "/availability"}}, Json{{"topic", topic + "/availability"}}});
  return assemble(std::move(root), device_id(base_topic, description.name),
                  module_components(description, topic, language), announced);
}

Discovery gateway_discovery(const std::string& base_topic, Language language, const Keys& announced) {
  Json root;
  root["device"] = {{"name", base_topic + " " + translated(language, "gateway")},
                    {"model", "io2mqtt"},
                    {"sw_version", IO2MQTT_VERSION}};
  return assemble(std::move(root), device_id(base_topic, kGatewayName),
                  gateway_components(base_topic + "/" + kGatewayName, language), announced);
}

}  // namespace io2mqtt::mqtt::home_assistant
