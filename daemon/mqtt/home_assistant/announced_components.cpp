#include "mqtt/home_assistant/announced_components.hpp"

#include <algorithm>
#include <cstdlib>

namespace io2mqtt::mqtt::home_assistant {
namespace {

constexpr const char* kDeviceSection = "ha-devices";   // The discovery topic, and the number of its list.
constexpr const char* kListSection = "ha-components";  // The number of a list, and the list.

}  // namespace

AnnouncedComponents::AnnouncedComponents(KeyValueStore& key_values) : key_values_(key_values) {
  const auto lists = key_values.notes(kListSection);
  const auto devices = key_values.notes(kDeviceSection);
  for (const auto& device : devices) {
    last_number_ = std::max(last_number_, std::strtoul(device.second.c_str(), nullptr, 10));
  }
  std::set<std::string> used;
  for (const auto& [topic, number] : devices) {
    // A crash may have come between two notes. The device can still be withdrawn without its list.
    const auto noted = lists.find(number);
    const auto list = lists_.try_emplace(noted == lists.end() ? "" : noted->second, List{number}).first;
    if (list->second.number != number) key_values.write_note(kDeviceSection, topic, list->second.number);
    ++list->second.users;
    used.insert(list->second.number);
    devices_.emplace(topic, list);
  }
  for (const auto& list : lists) {
    if (!used.contains(list.first)) key_values.erase_note(kListSection, list.first);
  }
}

std::vector<std::string> AnnouncedComponents::topics() const {
  std::vector<std::string> topics;
  topics.reserve(devices_.size());
  for (const auto& device : devices_) topics.push_back(device.first);
  return topics;
}

Keys AnnouncedComponents::keys(const std::string& topic) const {
  Keys keys;
  const auto device = devices_.find(topic);
  if (device == devices_.end()) return keys;
  const std::string& text = device->second->first;
  for (size_t start = 0, end = 0; (end = text.find(' ', start)) != std::string::npos; start = end + 1) {
    keys.insert(keys.end(), text.substr(start, end - start));
  }
  return keys;
}

void AnnouncedComponents::record(const std::string& topic, const Keys& keys) {
  std::string text;
  for (const auto& key : keys) text.append(key).append(" ");
  const auto device = devices_.find(topic);
  if (device != devices_.end() && device->second->first == text) return;
  const auto list = acquire(text);
  key_values_.write_note(kDeviceSection, topic, list->second.number);
  if (device != devices_.end()) release(device->second);
  devices_[topic] = list;
}

void AnnouncedComponents::forget(const std::string& topic) {
  const auto device = devices_.find(topic);
  if (device == devices_.end()) return;
  key_values_.erase_note(kDeviceSection, topic);
  release(device->second);
  devices_.erase(device);
}

AnnouncedComponents::Lists::iterator AnnouncedComponents::acquire(const std::string& text) {
  const auto [list, added] = lists_.try_emplace(text);
  if (added) {
    list->second.number = std::to_string(++last_number_);
    key_values_.write_note(kListSection, list->second.number, text);
  }
  ++list->second.users;
  return list;
}

void AnnouncedComponents::release(Lists::iterator list) {
  if (--list->second.users > 0) return;
  key_values_.erase_note(kListSection, list->second.number);
  lists_.erase(list);
}

}  // namespace io2mqtt::mqtt::home_assistant
