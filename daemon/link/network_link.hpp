#pragma once

#include <list>

#include "config/config.hpp"
#include "link/link.hpp"
#include "link/socket_transport.hpp"
#include "net/timer.hpp"

namespace io2mqtt::link {

/// A connection that came in through a listener.
struct Call {
  std::shared_ptr<const ListenerConfig> listener;
  IpAddress peer;
  uint8_t unit_id = 1;  ///< The one that it answered to.
};

/// A link on a TCP connection, dialled or dialling in. It lives on the loop, and has a fiber only during a turn.
class NetworkLink final : public Link {
 public:
  /// It does nothing before `start_at`.
  NetworkLink(asio::io_context& context, const Route& route, const LinkHandlers& handlers, unsigned group,
              TimePoint start_at);

  void with_scheduler(std::function<void(polling::PollScheduler&)> work) override;
  void stop(std::function<void()> stopped) override;
  bool stalled(TimePoint now) const override { return transport_.heartbeat().stalled(now); }

  struct Offer {
    Call call;
    Fd socket;
    modbus::Unanswered unanswered;  ///< What identifying the caller has left.
    /// Told whether it was taken. If not, the error is the present call, whose connection still answers.
    /// It is not called if the link stops first.
    std::function<void(const Expected<void, Call>&)> decided;
  };
  /// A caller says that it is this link's module.
  void offer(Offer offer);
  /// Ends the present call, if `unwanted` says so of it.
  void hang_up_if(const std::function<bool(const Call&)>& unwanted);

 private:
  void plan(bool may_start);
  void watch_turn();
  void start_turns();
  void take_turns();
  void decide_offers();
  void take_offer();

  SocketTransport transport_;
  modbus::Client client_;
  polling::PollScheduler scheduler_;
  net::Timer timer_;
  TimePoint start_at_;
  Call call_;
  std::list<Offer> offers_;
  std::function<void()> stopped_;
  TimePoint abort_at_ = TimePoint::max();
  bool in_turn_ = false;
};

}  // namespace io2mqtt::link
