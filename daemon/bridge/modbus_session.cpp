#include <atomic>

#include "bridge/handler_guard.hpp"
#include "bridge/mbap.hpp"
#include "bridge/session.hpp"
#include "link/serial/rtu.hpp"

namespace io2mqtt {
namespace {

constexpr size_t kMaxWaitingRequests = 256;

/// Queues the request, or refuses it at once. Either way `answer` gets the body of one reply.
void submit_request(const BridgeSetting& setting, GuestId guest, std::string_view body,
                    std::function<void(std::string_view)> answer) {
  const bool reads = rtu::only_reads(body);
  if (setting.config.read_only && !reads) return answer(rtu::refuse(body, rtu::Refusal::illegal_function));
  if (rtu::unit_of(body) == rtu::kBroadcast && reads) return answer(rtu::refuse(body, rtu::Refusal::no_path));
  if (setting.guests.load(guest).jobs >= kMaxWaitingRequests) return answer(rtu::refuse(body, rtu::Refusal::busy));
  setting.guests.push(guest, {GuestJob::Kind::request, std::string(body), std::move(answer)});
}

/// Modbus TCP, on a connection or in datagrams.
class MbapSession final : public Session {
 public:
  MbapSession(const BridgeSetting& setting, Peer& peer) : setting_(setting), peer_(peer), seat_(setting.guests, {}) {}

  void receive(std::string_view bytes) override {
    if (carries_messages(setting_.config.mode)) unread_.clear();
    std::string_view rest = unread_.append(bytes);
    auto message = mbap::take(rest);
    for (; message && *message; message = mbap::take(rest)) {
      submit_request(setting_, guest(), (*message)->body, [this, id = (*message)->transaction](std::string_view body) {
        peer_.send(mbap::wrap({id, body}), true);
      });
    }
    if (!message) return peer_.reject(message.error());
    unread_.erase(0, unread_.size() - rest.size());
  }

  Duration finish() override {
    setting_.guests.shorten_wait(guest(), kWaitAfterClose);
    return 0s;
  }

  GuestId guest() const override { return seat_.id(); }

 private:
  const BridgeSetting& setting_;
  Peer& peer_;
  std::string unread_;
  Seat seat_;
};

/// An RTU master on a second serial port.
class RtuMasterSession final : public Session {
 public:
  RtuMasterSession(const BridgeSetting& setting, Peer& peer)
      : setting_(setting), peer_(peer), times_(setting.config.line), silence_(setting.context) {
    seat_.emplace(setting_.guests, Guests::Handlers{});
  }

  void receive(std::string_view bytes) override {
    heard_ += bytes.substr(0, 2 * rtu::kMaxFrame - heard_.size());
    // Even a request that is known to be whole waits, so that no answer can follow it without a gap.
    silence_.set(rtu::find_request(heard_, false) ? times_.gap : times_.pause, [this] { end_frame(); });
  }

  Duration finish() override { return 0s; }
  GuestId guest() const override { return seat_->id(); }

 private:
  void end_frame() {
    const std::string heard = std::exchange(heard_, {});
    const auto frame = rtu::find_request(heard, true);
    if (!frame) return setting_.monitor.count(&BusStatus::bad_frames);
    // A master that asks again has given up its last request, and would take that one's reply for this one's.
    if (awaits_reply_) seat_.emplace(setting_.guests, Guests::Handlers{});
    const bool broadcast = rtu::unit_of(*frame) == rtu::kBroadcast;
    awaits_reply_ = !broadcast;
    submit_request(setting_, guest(), rtu::body_of(*frame), [this, broadcast](std::string_view body) {
      if (broadcast) return;
      awaits_reply_ = false;
      peer_.send(rtu::seal(body), true);
    });
  }

  const BridgeSetting& setting_;
  Peer& peer_;
  LineTimes times_;
  Alarm silence_;
  std::string heard_;
  std::atomic<bool> awaits_reply_ = false;
  std::optional<Seat> seat_;
};

}  // namespace

std::unique_ptr<Session> make_modbus_session(const BridgeSetting& setting, Peer& peer) {
  if (setting.config.mode == BridgeMode::serial) return std::make_unique<RtuMasterSession>(setting, peer);
  return std::make_unique<MbapSession>(setting, peer);
}

}  // namespace io2mqtt
