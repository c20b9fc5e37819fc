#include "mqtt/client/broker_problems.hpp"

#include "util/log.hpp"

namespace io2mqtt::mqtt::client {

void BrokerProblems::report(Kind kind, const std::string& text, TimePoint now) {
  if (!text.empty() && texts_[kind] != text) log_hourly(text, text, now);
  set(kind, text);
}

void BrokerProblems::set(Kind kind, const std::string& text) {
  if (texts_[kind] == text) return;
  texts_[kind] = text;
  list_.clear();
  for (const auto& entry : texts_) {
    if (!entry.second.empty()) list_.push_back(entry.second);
  }
}

void BrokerProblems::clear() {
  texts_.clear();
  list_.clear();
}

void BrokerProblems::log_hourly(const std::string& key, const std::string& line, TimePoint now) {
  if (throttles_.try_emplace(key, 1h).first->second.allows(now)) log::write(log::Level::error, line);
}

}  // namespace io2mqtt::mqtt::client
