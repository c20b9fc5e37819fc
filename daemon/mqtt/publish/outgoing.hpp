#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "mqtt/message.hpp"
#include "util/time.hpp"

namespace io2mqtt::mqtt::publish {

/// Each priority has its own share of the send window, so that neither can block the other.
enum class Priority : uint8_t {
  live,  ///< Results, changes of state and raw bus bytes.
  bulk,  ///< The outbox, discovery, and all that is sent again after a connect.
};

/// How far a new session is with the retained topics of modules and buses.
enum class Progress : uint8_t {
  outdated,    ///< The broker may still hold one from an earlier session that is no longer true.
  incomplete,  ///< Some are missing, but the broker has no older ones in their place.
  complete,
};

struct Outgoing {
  Message message;
  Priority priority = Priority::live;
  std::optional<std::string> correlation;
  /// Called when the broker has taken the message, or has refused it for good. Never if the session ends.
  std::function<void(bool taken)> done;
  std::optional<TimePoint> first_refused;

  /// No less than its packet has.
  size_t bytes() const {
    constexpr size_t kFraming = 13;
    return kFraming + message.topic.size() + message.payload.size() + (correlation ? correlation->size() : 0);
  }
};

using Send = std::function<void(Outgoing)>;

}  // namespace io2mqtt::mqtt::publish
