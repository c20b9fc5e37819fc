#include "mqtt/publish/topics.hpp"

#include <algorithm>
#include <array>

#include "util/text.hpp"

namespace io2mqtt::mqtt::publish {

std::string Topics::module(std::string_view name) const { return base_ + '/' + std::string(name); }
std::string Topics::bus(std::string_view name) const { return base_ + "/bus/" + std::string(name); }
std::string Topics::gateway() const { return base_ + "/gateway"; }

std::vector<std::string> Topics::filters() const {
  return {base_ + "/+/set",    base_ + "/+/set/+", base_ + "/+/get",
          base_ + "/bus/+/tx", gateway_info(),     gateway_availability()};
}

void Topics::add_module_filters(std::vector<std::string>& list, const Module& listener) const {
  const std::string stem = module(listener.spec.name);
  list.push_back(stem + "/set");
  list.push_back(stem + "/get");
  const auto layout = listener.snapshot().status->layout;
  if (!layout) return;
  for (const Point& point : layout->points) {
    if (point.enabled && point.writable) list.push_back(stem + "/set/" + point.name);
  }
}

std::pair<std::array<std::string_view, 3>, size_t> Topics::levels_below_base(std::string_view topic) const {
  std::array<std::string_view, 3> levels;
  size_t count = 0;
  if (!topic.starts_with(base_)) return {levels, count};
  topic.remove_prefix(base_.size());
  for (; topic.starts_with('/'); ++count) {
    const std::string_view level = topic.substr(1, topic.find('/', 1) - 1);
    if (count < levels.size()) levels.at(count) = level;
    topic.remove_prefix(1 + level.size());
  }
  return {levels, count};
}

Address Topics::parse(std::string_view topic) const {
  using Kind = Address::Kind;
  const auto [levels, count] = levels_below_base(topic);
  if (count < 2 || count > 3) return {};
  const bool deep = count == 3;
  if (levels[0] == "bus" && deep) return levels[2] == "tx" ? Address{Kind::bus_tx, std::string(levels[1])} : Address{};
  if (levels[1] == "set") {
    return {Kind::set, std::string(levels[0]), deep ? std::optional<std::string>(levels[2]) : std::nullopt};
  }
  if (levels[1] == "get" && !deep) return {Kind::get, std::string(levels[0])};
  return levels[0] == "gateway" ? Address{Kind::gateway} : Address{};
}

bool Topics::may_respond_to(std::string_view topic) const {
  const auto forbidden = [](unsigned char c) { return c == '+' || c == '#' || c < 0x20 || c == 0x7f; };
  if (topic.empty() || topic.front() == '$' || std::ranges::any_of(topic, forbidden) || find_invalid_utf8(topic)) {
    return false;
  }
  constexpr int kMostLevels = 200;  // Mosquitto's limit.
  if (std::ranges::count(topic, '/') >= kMostLevels) return false;
  static constexpr std::array<std::string_view, 9> kLeaves{"set",   "get",     "state",  "settings",    "info",
                                                           "event", "history", "result", "availability"};
  const auto [levels, count] = levels_below_base(topic);
  if (count < 2) return true;
  return levels[0] != "bus" && levels[0] != "gateway" && std::ranges::find(kLeaves, levels[1]) == kLeaves.end();
}

}  // namespace io2mqtt::mqtt::publish
