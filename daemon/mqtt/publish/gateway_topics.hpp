#pragma once

#include <functional>
#include <optional>
#include <string>

#include "config/config.hpp"
#include "mqtt/publish/outgoing.hpp"
#include "mqtt/publish/topics.hpp"
#include "util/time.hpp"

namespace io2mqtt::mqtt::publish {

/// `gateway/availability` and `gateway/info`, and what they show of another gateway on the same base topic.
class GatewayTopics {
 public:
  /// `make_info` gives the payload of `gateway/info`, or nothing while the gateway stops.
  GatewayTopics(const MqttConfig& config, std::function<std::optional<std::string>()> make_info, Send send);

  void connected(TimePoint now);
  /// A message on one of the two topics that was not delivered as retained. True if someone has cleared them, and so
  /// perhaps all of ours.
  bool received(const Message& message, TimePoint now);

  /// `online` waits a little for the modules' topics, and for as long as it takes while some are outdated, so that it
  /// never covers what an earlier run left behind.
  void send_due(Progress modules, TimePoint now);
  /// For a broker that retains nothing: both topics are due again.
  void repeat(TimePoint now);
  TimePoint due() const { return std::min(online_due_, check_due_); }
  bool awaits_modules() const { return awaits_modules_; }
  /// `online` has waited for longer than it would for modules that are only missing.
  bool is_delayed(TimePoint now) const { return awaits_modules_ && now >= delayed_from_; }
  /// The broker has taken or refused `online` in this session.
  bool is_answered() const { return answered_; }
  /// The broker has taken `online` in this session, so it does not refuse all that we send.
  bool is_accepted() const { return accepted_; }
  /// When the first `online` that it took was sent.
  TimePoint accepted_since() const { return accepted_since_; }

  /// Not empty while another gateway is heard.
  const std::string& conflict() const { return conflict_; }

 private:
  void check_other_info(const std::string& info, TimePoint now);
  void send_info(TimePoint now);

  std::string base_topic_;
  Topics topics_;
  Duration check_period_;
  std::function<std::optional<std::string>()> make_info_;
  Send send_;

  bool awaits_modules_ = false;
  bool answered_ = false;
  bool accepted_ = false;
  TimePoint accepted_since_;
  TimePoint delayed_from_;
  TimePoint online_due_ = TimePoint::max();
  TimePoint online_sent_;
  TimePoint check_due_ = TimePoint::max();
  std::string info_;
  TimePoint info_sent_;
  std::string own_run_;
  std::string other_run_;
  TimePoint other_heard_;
  std::string conflict_;
};

}  // namespace io2mqtt::mqtt::publish
