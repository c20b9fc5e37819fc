#pragma once

#include <optional>
#include <string>
#include <vector>

#include "mqtt/message.hpp"
#include "mqtt/publish/topics.hpp"

namespace io2mqtt::mqtt::publish {

/// Finds out whether the broker takes a dot for a level separator, as RabbitMQ does. Commands to a name with a dot are
/// lost there. While such a name is in use, this publishes to `gateway/probe.dot` once in each session, and listens on
/// `gateway/probe/dot`.
class DotCheck {
 public:
  explicit DotCheck(const std::string& base_topic);

  /// Of all modules and buses.
  void set_names(const std::vector<std::string>& names);
  /// To be subscribed to before take_probe() is published.
  std::optional<std::string> filter() const;

  void connected();
  std::optional<Message> take_probe();
  /// True if the message is the probe.
  bool received(const Message& message);

  /// Empty unless commands are lost.
  std::string problem() const;

 private:
  bool is_needed() const { return base_topic_.find('.') != std::string::npos || dotted_names_ > 0; }

  std::string base_topic_;
  Topics topics_;
  size_t dotted_names_ = 0;
  std::string example_;
  bool sent_ = false;
  bool splits_ = false;
};

}  // namespace io2mqtt::mqtt::publish
