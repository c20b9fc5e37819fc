#include "mqtt/client/subscriptions.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "util/text.hpp"

namespace io2mqtt::mqtt::client {
namespace {

constexpr Duration kSubscribeAgain = 10s;

}  // namespace

bool Subscriptions::is_usable(const std::string& filter) const {
  return connected_ && (wildcards_ || filter.find_first_of("+#") == std::string::npos);
}

void Subscriptions::subscribe(const std::string& filter) {
  if (is_usable(filter)) pending_[subscribe_(filter)] = filter;
}

void Subscriptions::set(const std::vector<std::string>& filters) {
  const std::set<std::string> before = std::exchange(wanted_, {filters.begin(), filters.end()});
  for (const std::string& filter : before) {
    if (wanted_.contains(filter) || !is_usable(filter)) continue;
    unsubscribe_(filter);
    refused_.erase(filter);
  }
  for (const std::string& filter : wanted_) {
    if (!before.contains(filter)) subscribe(filter);
  }
}

void Subscriptions::connected(bool wildcards) {
  connected_ = true;
  wildcards_ = wildcards;
  for (const std::string& filter : wanted_) subscribe(filter);
}

void Subscriptions::disconnected() {
  connected_ = false;
  pending_.clear();
  refused_.clear();
  retry_at_ = TimePoint::max();
}

bool Subscriptions::take_answer(const PahoClient::Answer& answer) {
  const auto request = pending_.extract(answer.id);
  if (!request || !wanted_.contains(request.mapped())) return false;
  if (answer.refusal == 0) {
    refused_.erase(request.mapped());
  } else {
    refused_[request.mapped()] = answer.refusal;
    retry_at_ = std::min(retry_at_, answer.time + kSubscribeAgain);
  }
  return true;
}

void Subscriptions::retry_if_due(TimePoint now) {
  if (now < retry_at_) return;
  retry_at_ = TimePoint::max();
  for (const auto& entry : refused_) subscribe(entry.first);
}

std::string Subscriptions::problem() const {
  if (refused_.empty()) return {};
  const auto& [filter, code] = *refused_.begin();
  const std::string more = refused_.size() > 1 ? fmt::format(" and {} more", refused_.size() - 1) : "";
  return fmt::format(
      "the broker refused the subscription to {}{} (reason code {:#04x}), so no command or message that is sent there "
      "arrives; allow it in the broker's access list, and check its limit on subscriptions",
      quote(filter), more, code);
}

}  // namespace io2mqtt::mqtt::client
