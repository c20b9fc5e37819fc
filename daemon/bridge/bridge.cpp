#include "bridge/bridge.hpp"

#include <array>

#include "config/words.hpp"
#include "util/log.hpp"

namespace io2mqtt::bridge {

Bridge::Bridge(BridgeSetting setting, std::string address) : setting_(std::move(setting)) {
  status_.protocol = config::word_for(config::kProtocolWords, config().protocol);
  status_.mode = config::word_for(config::kModeWords, config().mode);
  status_.address = std::move(address);
  setting_.complain = [this](const std::string& complaint) { complain(complaint); };
  title_ = setting_.title.empty() ? fmt::format("bus {}, {} bridge", setting_.bus, status_.protocol) : setting_.title;
}

BridgeStatus Bridge::status() const {
  const std::lock_guard lock(mutex_);
  return status_;
}

bool Bridge::set_error(const std::string& error) {
  std::unique_lock lock(mutex_);
  if (std::exchange(status_.error, error) == error) return false;
  lock.unlock();
  setting_.monitor.announce_change();
  return true;
}

void Bridge::report_error(const std::string& error) {
  if (set_error(error)) complain(error);
}

void Bridge::set_clients(std::vector<std::string> clients) {
  std::unique_lock lock(mutex_);
  if (status_.clients == clients) return;
  status_.clients = std::move(clients);
  lock.unlock();
  setting_.monitor.announce_change();
}

bool Bridge::admits(const IpAddress& address) {
  if (is_allowed(config().allow, address)) return true;
  complain(fmt::format("turned {} away; add it to \"allow\" to let it in", address.text()));
  return false;
}

void Bridge::complain(const std::string& complaint) {
  if (!complaints_.allows(Clock::now())) return log::debug("{}: {}", title_, complaint);
  log::warning("{}: {}{}", title_, complaint, complaints_.is_used_up() ? " (no more of these for a minute)" : "");
}

}  // namespace io2mqtt::bridge
