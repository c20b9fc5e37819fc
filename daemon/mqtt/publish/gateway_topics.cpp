#include "mqtt/publish/gateway_topics.hpp"

#include "util/json.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::mqtt::publish {
namespace {

constexpr Duration kWaitForModules = 2s;
constexpr Duration kOnlineAgain = 10s;
/// During a conflict `gateway/info` is sent this often, so that the other gateway keeps seeing it.
constexpr Duration kConflictInfoPeriod = 10s;
constexpr Duration kConflictOver = 35s;

struct Run {
  std::string instance;
  std::string id;  ///< With the start time, because copies of one disk image have the same instance.
};

std::optional<Run> run_of(const std::string& info) {
  const auto shallow = [](int depth, Json::parse_event_t, Json&) { return depth <= 1; };
  const Json json = Json::parse(info, shallow, false);
  const auto text_at = [&](const char* key) {
    const auto found = json.find(key);
    return found != json.end() && found->is_string() ? found->get<std::string>() : std::string();
  };
  const std::string instance = text_at("instance");
  if (instance.empty()) return std::nullopt;
  return Run{instance, instance + ' ' + text_at("started")};
}

}  // namespace

GatewayTopics::GatewayTopics(const MqttConfig& config, std::function<std::optional<std::string>()> make_info, Send send)
    : base_topic_(config.base_topic),
      topics_(config.base_topic),
      check_period_(config.metered ? kConflictInfoPeriod : 1s),
      make_info_(std::move(make_info)),
      send_(std::move(send)) {}

void GatewayTopics::connected(TimePoint now) {
  awaits_modules_ = true;
  answered_ = accepted_ = false;
  online_due_ = delayed_from_ = now + kWaitForModules;
  other_heard_ = now;
  info_.clear();
  check_due_ = now;
}

bool GatewayTopics::received(const Message& message, TimePoint now) {
  if (message.topic == topics_.gateway_availability()) {
    // The will of another gateway, or of a session of ours that a broker has only now given up.
    if (message.payload != "online") online_due_ = std::min(online_due_, std::max(now, online_sent_ + 1s));
    return false;
  }
  if (message.payload.empty()) {
    info_.clear();
    return true;
  }
  if (message.payload != info_) check_other_info(message.payload, now);
  return false;
}

void GatewayTopics::check_other_info(const std::string& info, TimePoint now) {
  const auto run = run_of(info);
  if (!run || own_run_.empty() || run->id == own_run_) return;
  other_heard_ = now;
  if (std::exchange(other_run_, run->id) == run->id) return;
  // It may not know of us yet.
  info_.clear();
  check_due_ = std::min(check_due_, std::max(now, info_sent_ + 100ms));
  if (!conflict_.empty()) return;
  conflict_ =
      fmt::format("another gateway (instance {}) uses the base topic {}; give each gateway its own mqtt.base_topic",
                  quote(run->instance), quote(base_topic_));
}

void GatewayTopics::repeat(TimePoint now) {
  if (accepted_) online_due_ = now;
  info_.clear();
}

void GatewayTopics::send_due(Progress modules, TimePoint now) {
  if (now >= check_due_) send_info(now);
  if (awaits_modules_ && modules == Progress::outdated) online_due_ = TimePoint::max();
  if (now < online_due_ && !(awaits_modules_ && modules == Progress::complete)) return;
  awaits_modules_ = false;
  online_due_ = TimePoint::max();
  online_sent_ = now;
  const auto done = [this](bool taken) {
    if (taken && !accepted_) accepted_since_ = online_sent_;
    answered_ = true;
    accepted_ = taken;
    if (!taken) online_due_ = online_sent_ + kOnlineAgain;
  };
  send_({.message = {topics_.gateway_availability(), "online", 1, true}, .done = done});
}

void GatewayTopics::send_info(TimePoint now) {
  check_due_ = now + check_period_;
  if (!conflict_.empty() && now >= other_heard_ + kConflictOver) {
    conflict_.clear();
    other_run_.clear();
    info_.clear();
    log::info("no other gateway uses the base topic {} any more", quote(base_topic_));
  }
  std::optional<std::string> info = make_info_();
  if (!info || (*info == info_ && (conflict_.empty() || now < info_sent_ + kConflictInfoPeriod))) return;
  if (own_run_.empty()) own_run_ = run_of(*info).value_or(Run{}).id;
  info_ = std::move(*info);
  info_sent_ = now;
  send_({{topics_.gateway_info(), info_, 0, true}});
}

}  // namespace io2mqtt::mqtt::publish
