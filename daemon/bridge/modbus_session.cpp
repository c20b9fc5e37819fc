#include <atomic>

#include "bridge/session.hpp"
#include "modbus/mbap.hpp"
#include "modbus/rtu.hpp"
#include "net/handler_guard.hpp"
#include "net/timer.hpp"

namespace io2mqtt::bridge {
namespace {

constexpr size_t kMaxWaitingRequests = 256;

/// Queues the request, or refuses it at once. Either way `answer` gets the body of one reply.
void submit_request(const BridgeSetting& setting, serial::ClientId client, std::string_view body,
                    std::function<void(std::string_view)> answer) {
  const bool reads = modbus::only_reads(body);
  if (setting.config.read_only && !reads) return answer(modbus::refuse(body, modbus::kIllegalFunction));
  if (setting.has_broadcast && modbus::unit_of(body) == modbus::kBroadcast && reads) {
    return answer(modbus::refuse(body, modbus::kNoPath));
  }
  if (setting.queue.load(client).jobs >= kMaxWaitingRequests) {
    if (setting.overflowed) setting.overflowed();
    return answer(modbus::refuse(body, modbus::kBusy));
  }
  setting.queue.push(client, {serial::ClientJob::Kind::request, std::string(body), std::move(answer)});
}

/// Modbus TCP, on a connection or in datagrams.
class MbapSession final : public BridgeSession {
 public:
  MbapSession(const BridgeSetting& setting, Peer& peer) : setting_(setting), peer_(peer), place_(setting.queue, {}) {}

  void receive(std::string_view bytes) override {
    if (carries_messages(setting_.config.mode)) unread_.clear();
    std::string_view rest = unread_.append(bytes);
    auto message = modbus::mbap::take(rest);
    for (; message && *message; message = modbus::mbap::take(rest)) {
      submit_request(setting_, client(), (*message)->body, [this, id = (*message)->transaction](std::string_view body) {
        peer_.send(modbus::mbap::wrap({id, body}), true);
      });
    }
    if (!message) return peer_.reject(message.error());
    unread_.erase(0, unread_.size() - rest.size());
  }

  Duration finish() override {
    setting_.queue.shorten_wait(client(), kWaitAfterClose);
    return 0s;
  }

  serial::ClientId client() const override { return place_.id(); }

 private:
  const BridgeSetting& setting_;
  Peer& peer_;
  std::string unread_;
  QueuePlace place_;
};

/// An RTU master on a second serial port.
class RtuMasterSession final : public BridgeSession {
 public:
  RtuMasterSession(const BridgeSetting& setting, Peer& peer)
      : setting_(setting), peer_(peer), times_(setting.config.line), silence_(setting.context) {
    place_.emplace(setting_.queue, serial::BridgeQueue::Handlers{});
  }

  void receive(std::string_view bytes) override {
    heard_ += bytes.substr(0, 2 * modbus::rtu::kMaxFrame - heard_.size());
    // Even a request that is known to be whole waits, so that no answer can follow it without a gap.
    silence_.set(modbus::rtu::find_request(heard_, false) ? times_.gap : times_.pause, [this] { end_frame(); });
  }

  Duration finish() override { return 0s; }
  serial::ClientId client() const override { return place_->id(); }

 private:
  void end_frame() {
    const std::string heard = std::exchange(heard_, {});
    const auto frame = modbus::rtu::find_request(heard, true);
    if (!frame) return setting_.monitor.count(&BusStatus::bad_frames);
    // A master that asks again has given up its last request, and would take that one's reply for this one's.
    if (awaits_reply_) place_.emplace(setting_.queue, serial::BridgeQueue::Handlers{});
    const bool broadcast = modbus::unit_of(*frame) == modbus::kBroadcast;
    awaits_reply_ = !broadcast;
    submit_request(setting_, client(), modbus::rtu::body_of(*frame), [this, broadcast](std::string_view body) {
      if (broadcast) return;
      awaits_reply_ = false;
      peer_.send(modbus::rtu::seal(body), true);
    });
  }

  const BridgeSetting& setting_;
  Peer& peer_;
  serial::LineTimes times_;
  net::Timer silence_;
  std::string heard_;
  std::atomic<bool> awaits_reply_ = false;
  std::optional<QueuePlace> place_;
};

}  // namespace

std::unique_ptr<BridgeSession> make_modbus_session(const BridgeSetting& setting, Peer& peer) {
  if (setting.config.mode == BridgeMode::serial) return std::make_unique<RtuMasterSession>(setting, peer);
  return std::make_unique<MbapSession>(setting, peer);
}

}  // namespace io2mqtt::bridge
