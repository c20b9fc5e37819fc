#include "mqtt/publish/dot_check.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "util/text.hpp"

namespace io2mqtt::mqtt::publish {

DotCheck::DotCheck(const std::string& base_topic) : base_topic_(base_topic), topics_(base_topic) {}

void DotCheck::set_names(const std::vector<std::string>& names) {
  dotted_names_ = 0;
  for (const std::string& name : names) {
    if (name.find('.') != std::string::npos && (dotted_names_++ == 0 || name < example_)) example_ = name;
  }
}

std::optional<std::string> DotCheck::filter() const {
  return is_needed() ? std::optional(topics_.gateway() + "/probe/dot") : std::nullopt;
}

void DotCheck::connected() { sent_ = splits_ = false; }

std::optional<Message> DotCheck::take_probe() {
  if (!is_needed() || std::exchange(sent_, true)) return std::nullopt;
  return Message{topics_.gateway() + "/probe.dot", "{}"};
}

bool DotCheck::received(const Message& message) {
  std::string expected = topics_.gateway() + "/probe.dot";
  std::ranges::replace(expected, '.', '/');
  if (message.topic != expected) return false;
  splits_ = true;
  return true;
}

std::string DotCheck::problem() const {
  if (!splits_ || !is_needed()) return {};
  constexpr const char* kCause = "the broker takes a dot in a topic for a slash, as RabbitMQ does";
  if (base_topic_.find('.') != std::string::npos) {
    return fmt::format("{}, so no command arrives below {}; take the dots out of mqtt.base_topic", kCause,
                       quote(base_topic_));
  }
  return fmt::format("{}, so commands to {}{} do not arrive; use a name without a dot", kCause, quote(example_),
                     dotted_names_ > 1 ? fmt::format(" and {} more", dotted_names_ - 1) : "");
}

}  // namespace io2mqtt::mqtt::publish
