#include "mqtt/home_assistant/texts.hpp"

#include <algorithm>
#include <array>
#include <optional>
#include <span>
#include <utility>

namespace io2mqtt::mqtt::home_assistant {
namespace {

/// The English text and its translation. "#" stands for a number.
using Text = std::pair<std::string_view, std::string_view>;

constexpr auto kChinese = std::to_array<Text>({
    // The gateway's own device.
    {"gateway", "网关"},
    {"Connection", "连接"},
    {"Problem", "故障"},
    {"Modules online", "在线模块数"},
    {"Modules offline", "离线模块数"},
    {"Messages waiting", "待发消息数"},

    // The points of the built-in profiles.
    {"Analog input #", "模拟量输入 #"},
    {"Apparent power", "视在功率"},
    {"Counter #", "计数器 #"},
    {"Current", "电流"},
    {"Energy", "电能"},
    {"Energy exported", "反向电能"},
    {"Energy imported", "正向电能"},
    {"Energy in both directions", "双向总电能"},
    {"Frequency", "频率"},
    {"Frequency #", "频率 #"},
    {"Humidity", "湿度"},
    {"Input #", "输入 #"},
    {"Output #", "输出 #"},
    {"Power", "功率"},
    {"Power alarm", "功率报警"},
    {"Power factor", "功率因数"},
    {"Reactive power", "无功功率"},
    {"Relay #", "继电器 #"},
    {"Temperature", "温度"},
    {"Voltage", "电压"},

    // What follows the name of a point.
    {"L#", "L#"},
    {"automatic", "自动控制"},
    {"both edges", "双边沿"},
    {"clear", "清除"},
    {"clears on read", "读后清零"},
    {"correction", "校正值"},
    {"dial", "表底数"},
    {"fall latch", "下降沿锁存"},
    {"falling edges", "下降沿"},
    {"filter time", "滤波时间"},
    {"gain", "增益"},
    {"millivolts", "毫伏值"},
    {"mode", "模式"},
    {"offset", "偏移量"},
    {"on at power-up", "上电吸合"},
    {"press", "按下"},
    {"pulse", "脉冲"},
    {"pulse time", "脉冲时间"},
    {"range", "量程"},
    {"raw value", "原始值"},
    {"ring", "响铃"},
    {"rise latch", "上升沿锁存"},
});

std::optional<std::string> look_up(std::span<const Text> table, std::string_view english) {
  const size_t digits_at = english.find_last_not_of("0123456789") + 1;
  const std::string_view number = english.substr(digits_at);
  const std::string key = std::string(english.substr(0, digits_at)) + (number.empty() ? "" : "#");
  const auto found = std::ranges::find(table, key, &Text::first);
  if (found == table.end() || english.ends_with('#')) return std::nullopt;
  return std::string(found->second.substr(0, found->second.find('#'))).append(number);
}

}  // namespace

std::string translated(Language language, std::string_view english) {
  if (language == Language::english) return std::string(english);
  if (auto whole = look_up(kChinese, english)) return std::move(*whole);
  for (size_t cut = english.find(' '); cut != std::string_view::npos; cut = english.find(' ', cut + 1)) {
    const auto point = look_up(kChinese, english.substr(0, cut));
    const auto suffix = look_up(kChinese, english.substr(cut + 1));
    if (point && suffix) return *point + " " + *suffix;
  }
  return std::string(english);
}

}  // namespace io2mqtt::mqtt::home_assistant
