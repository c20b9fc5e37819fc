#include "mqtt/home_assistant/pacer.hpp"

#include <algorithm>

namespace io2mqtt::mqtt::home_assistant {
namespace {

constexpr size_t kMostUnderWay = 2;
constexpr Duration kTimeForAByte = 1us;
constexpr Duration kLeastGap = 2ms;
// A broker may refuse a message without answering.
constexpr Duration kAnswerTimeout = 10s;

}  // namespace

void Pacer::want(const std::string& topic, TimePoint earliest) {
  const auto queued = queued_.find(topic);
  if (queued != queued_.end()) {
    if (queued->second->first <= earliest) return;
    queue_.erase(queued->second);
  }
  queued_[topic] = queue_.emplace(earliest, topic);
}

void Pacer::pause_until(TimePoint time) { next_turn_ = std::max(next_turn_, time); }

void Pacer::reset() { *this = Pacer(); }

std::optional<std::string> Pacer::take(TimePoint now) {
  if (now < due()) return std::nullopt;
  std::erase_if(under_way_, [&](const auto& entry) { return entry.second <= now; });
  std::string topic = std::move(queue_.extract(queue_.begin()).mapped());
  queued_.erase(topic);
  return topic;
}

void Pacer::sent(const std::string& topic, size_t bytes, TimePoint now) {
  under_way_[topic] = now + kAnswerTimeout;
  next_turn_ = now + std::max(kLeastGap, kTimeForAByte * static_cast<Duration::rep>(bytes));
}

void Pacer::delivered(const std::string& topic) { under_way_.erase(topic); }

TimePoint Pacer::due() const {
  if (queue_.empty()) return TimePoint::max();
  const TimePoint turn = std::max(next_turn_, queue_.begin()->first);
  if (under_way_.size() < kMostUnderWay) return turn;
  const auto oldest = std::min_element(under_way_.begin(), under_way_.end(),
                                       [](const auto& a, const auto& b) { return a.second < b.second; });
  return std::max(turn, oldest->second);
}

}  // namespace io2mqtt::mqtt::home_assistant
