#include "bridge/bridge.hpp"

#include <algorithm>

#include "config/words.hpp"
#include "util/log.hpp"

namespace io2mqtt::bridge {

Bridge::Bridge(BridgeSetting setting, std::string address) : timer_(setting.context), setting_(std::move(setting)) {
  status_.protocol = config::word_for(config::kProtocolWords, config().protocol);
  status_.mode = config::word_for(config::kModeWords, config().mode);
  status_.address = std::move(address);
  if (title().empty()) setting_.title = fmt::format("bus {}, {} bridge", setting_.bus.name, status_.protocol);
  setting_.changed(status_);
}

bool Bridge::carries_messages() const {
  const BridgeMode mode = config().mode;
  return mode == BridgeMode::udp_server || mode == BridgeMode::udp_client || mode == BridgeMode::mqtt;
}

void Bridge::set_error(const std::string& error) {
  status_.error = error;
  setting_.changed(status_);
}

void Bridge::retry(const std::string& error, Duration wait, std::function<void()> again) {
  if (error != status_.error) complain(error);
  set_error(error);
  timer_.set(wait, std::move(again));
}

void Bridge::list_client(const std::string& name, bool is_here) {
  if (config().mode == BridgeMode::mqtt) return;
  std::vector<std::string>& names = status_.clients;
  is_here ? names.push_back(name) : void(names.erase(std::ranges::find(names, name)));
  setting_.changed(status_);
}

bool Bridge::admits(const IpAddress& address) {
  if (is_allowed(config().allow, address)) return true;
  complain(fmt::format("turned {} away; add it to \"allow\" to let it in", address.text()));
  return false;
}

void Bridge::complain(const std::string& complaint) {
  if (!complaints_.allows(Clock::now())) return log::debug("{}: {}", title(), complaint);
  log::warning("{}: {}{}", title(), complaint, complaints_.is_used_up() ? " (no more of these for a minute)" : "");
}

}  // namespace io2mqtt::bridge
