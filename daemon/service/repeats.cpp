#include "service/repeats.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace io2mqtt::service {
namespace {

constexpr size_t kMostKnownCommands = 100000;
constexpr size_t kMostWaitingRepeats = 256;

}  // namespace

Repeats::Key Repeats::key_of(const std::string& module, const Command& command) {
  std::vector<std::string> parts;
  parts.reserve(command.writes.size());
  for (const RequestedWrite& requested : command.writes)
    parts.push_back(fmt::format("{}{}{}\n", requested.point, requested.pulse ? '~' : '=', value_json(requested.value)));
  std::sort(parts.begin(), parts.end());
  std::string body;
  for (const auto& part : parts) body += part;
  return {module, command.id, std::hash<std::string>()(body)};
}

bool Repeats::begin(const Key& key, const Reply& reply, TimePoint now) {
  std::unique_lock lock(mutex_);
  while (!by_age_.empty() && now - by_age_.front().first > kRepeatWindow && by_age_.front().second->second.result) {
    known_.erase(by_age_.front().second);
    by_age_.pop_front();
  }
  // When full it refuses, because forgetting a command early could let it run twice.
  Result answer{Outcome::busy, "", std::get<1>(key)};
  const auto found = known_.find(key);
  if (found == known_.end() && known_.size() < kMostKnownCommands) {
    by_age_.emplace_back(now, known_.emplace(key, Known{std::nullopt, {reply}}).first);
    return true;
  }
  if (found == known_.end()) {
    answer.message = fmt::format("the limit of {} commands with an id in a minute is reached", kMostKnownCommands);
  } else if (found->second.result) {
    answer = *found->second.result;
  } else if (found->second.waiting.size() < kMostWaitingRepeats) {
    found->second.waiting.push_back(reply);
    return false;
  } else {
    answer.message = fmt::format("the limit of {} waiting repeats of a command is reached", kMostWaitingRepeats);
  }
  lock.unlock();
  reply(answer);
  return false;
}

void Repeats::finish(const Key& key, const Result& result) {
  std::unique_lock lock(mutex_);
  Known& known = known_.at(key);
  known.result = result;
  const auto waiting = std::exchange(known.waiting, {});
  lock.unlock();
  for (const Reply& reply : waiting) reply(result);
}

}  // namespace io2mqtt::service
