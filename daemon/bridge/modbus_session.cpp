#include "bridge/peer.hpp"
#include "modbus/mbap.hpp"
#include "modbus/rtu.hpp"

namespace io2mqtt::bridge {
namespace {

constexpr size_t kMaxWaitingRequests = 256;

/// Queues the request, or refuses it at once. Either way `answer` gets the body of one reply, on the loop.
void submit_request(Peer& peer, std::string_view body, const std::function<void(const std::string&)>& answer) {
  const BridgeSetting& setting = peer.bridge.setting();
  const auto refuse = [&](modbus::ExceptionCode why) {
    peer.bus.monitor.count(&BusStatus::dropped_tx_bytes, body.size());
    answer(modbus::refuse(body, why));
  };
  const bool reads = modbus::only_reads(body);
  if (setting.config.read_only && !reads) return refuse(modbus::kIllegalFunction);
  if (setting.has_broadcast && modbus::unit_of(body) == modbus::kBroadcast && reads) return refuse(modbus::kNoPath);
  if (peer.bus.queue.load(peer.id()).jobs >= kMaxWaitingRequests) {
    if (setting.overflowed) setting.overflowed();
    return refuse(modbus::kBusy);
  }
  peer.bus.queue.push(peer.id(),
                      {serial::ClientJob::Kind::forward, std::string(body), {}, peer.on_loop(answer), peer.name});
}

void send_reply(Peer& peer, const std::string& frame) { peer.send(frame, {serial::Guess::Role::reply, frame}); }

/// Modbus TCP, on a connection or in datagrams.
class MbapSession final : public Session {
 public:
  explicit MbapSession(Peer& peer) : peer_(peer) {}

  void from_client(std::string_view bytes) override {
    if (peer_.bridge.carries_messages()) unread_.clear();
    std::string_view rest = unread_.append(bytes);
    auto message = modbus::mbap::take(rest);
    for (; message && *message; message = modbus::mbap::take(rest)) {
      submit_request(peer_, (*message)->body, [this, id = (*message)->transaction](const std::string& body) {
        send_reply(peer_, modbus::mbap::wrap({id, body}));
      });
    }
    unread_.erase(0, unread_.size() - rest.size());
    if (message) return;
    peer_.bus.monitor.count(&BusStatus::dropped_tx_bytes, unread_.size());
    peer_.reject(message.error());
  }

 private:
  Peer& peer_;
  std::string unread_;
};

/// An RTU master on a second serial port.
class RtuMasterSession final : public Session {
 public:
  explicit RtuMasterSession(Peer& peer) : peer_(peer), times_(peer.bridge.config().line), silence_(peer.context) {}

  void from_client(std::string_view bytes) override {
    received_ += bytes.size();
    heard_ += bytes.substr(0, 2 * modbus::rtu::kMaxFrame - heard_.size());
    // Even a request that is known to be whole waits, so that no answer can follow it without a gap.
    silence_.set(modbus::rtu::find_request(heard_, false) ? times_.gap : times_.pause, [this] { end_frame(); });
  }

 private:
  void end_frame() {
    const std::string heard = std::exchange(heard_, {});
    const auto frame = modbus::rtu::find_request(heard, true);
    serial::BusMonitor& monitor = peer_.bus.monitor;
    monitor.count(&BusStatus::dropped_tx_bytes, std::exchange(received_, 0) - (frame ? frame->size() : 0));
    if (!frame) return monitor.count(&BusStatus::bad_frames);
    // A master that asks again has given up its last request, and would take that one's reply for this one's.
    if (awaits_reply_) peer_.bus.queue.withdraw(peer_.id());
    awaits_reply_ = modbus::unit_of(*frame) != modbus::kBroadcast;
    submit_request(peer_, modbus::rtu::body_of(*frame), [this, number = ++requests_](const std::string& body) {
      if (number == requests_ && std::exchange(awaits_reply_, false)) send_reply(peer_, modbus::rtu::seal(body));
    });
  }

  Peer& peer_;
  serial::LineTimes times_;
  net::Timer silence_;
  std::string heard_;  ///< The start of the `received_` bytes since the last frame.
  size_t received_ = 0;
  uint64_t requests_ = 0;
  bool awaits_reply_ = false;
};

}  // namespace

std::unique_ptr<Session> make_modbus_session(Peer& peer) {
  if (peer.bridge.config().mode == BridgeMode::serial) return std::make_unique<RtuMasterSession>(peer);
  return std::make_unique<MbapSession>(peer);
}

}  // namespace io2mqtt::bridge
