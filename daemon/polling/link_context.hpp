#pragma once

#include "polling/host.hpp"
#include "polling/link_share.hpp"
#include "polling/reconnector.hpp"
#include "relay/relay.hpp"

namespace io2mqtt::polling {

/// What the modules and the jobs of one link share.
struct LinkContext {
  modbus::Client& client;
  Host& host;
  Reconnector reconnector;
  unsigned group = 0;  ///< PollSchedule's.
  uint32_t seed = 0;
  LinkShare share{};
  relay::BrokerState broker{};
  bool is_stopping = false;

  TimePoint now() const { return client.now(); }
  Instant instant() const { return {client.now(), host.wall_time()}; }
};

}  // namespace io2mqtt::polling
