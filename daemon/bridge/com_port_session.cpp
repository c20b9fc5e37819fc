#include "bridge/com_port.hpp"
#include "bridge/session.hpp"
#include "bridge/telnet.hpp"

namespace io2mqtt::bridge {
namespace {

/// RFC 2217: a stream of bytes, with the line's settings in between.
class ComPortSession final : public BridgeSession {
 public:
  ComPortSession(const BridgeSetting& setting, Peer& peer)
      : setting_(setting),
        peer_(peer),
        place_(setting.queue,
               {.heard = [&peer](std::string_view bytes, bool complete) { peer.send(telnet::escape(bytes), complete); },
                .too_late = [&peer] { peer.reject(kTooLate); }}) {
    peer_.send(telnet_.greet(), true);
  }

  void receive(std::string_view bytes) override {
    for (telnet::Event& event : telnet_.feed(bytes)) {
      switch (event.kind) {
        case telnet::Event::Kind::data:
          setting_.queue.push(client(), {serial::ClientJob::Kind::stream, std::move(event.bytes)});
          break;
        case telnet::Event::Kind::reply: peer_.send(event.bytes, true); break;
        case telnet::Event::Kind::agreed: report_modem_lines(); break;
        case telnet::Event::Kind::com_port:
          if (const auto command = com_port::parse(event.bytes)) obey(*command);
          break;
      }
    }
  }

  Duration finish() override { return 0s; }
  serial::ClientId client() const override { return place_.id(); }

 private:
  void obey(const com_port::Command& command) {
    using com_port::Code;
    if (com_port::concerns_line(command)) return adjust_line(command);
    if (command.code == Code::suspend || command.code == Code::resume) {
      return peer_.suspend(command.code == Code::suspend);
    }
    if (command.code == Code::modem_state) return report_modem_lines();
    // Received bytes are never kept, so only those that wait to be sent (2, or 3 for both) can be purged.
    if (command.code == Code::purge && command.value >= 2)
      setting_.queue.drop_jobs(client(), serial::ClientJob::Kind::stream);
    send(com_port::answer(command, {}));
    if (command.code == Code::modem_state_mask) {
      modem_mask_ = static_cast<uint8_t>(command.value);
      report_modem_lines();
    }
  }

  /// In the queue, so that bytes sent before the command leave at the old settings.
  void adjust_line(const com_port::Command& command) {
    setting_.queue.push(
        client(), {.kind = serial::ClientJob::Kind::control,
                   .adjust = [command](serial::LineControl& control) { com_port::apply(command, control); },
                   .adjusted = [this, command](
                                   const serial::LineControl& control) { send(com_port::answer(command, control)); }});
  }

  void report_modem_lines() {
    setting_.queue.watch_modem(client(), [this, mask = modem_mask_](serial::ModemLines lines) {
      if (mask != 0) send(com_port::modem_notice(lines, modem_lines_, mask));
      modem_lines_ = lines;
    });
  }

  void send(std::string_view message) { peer_.send(telnet::com_port_message(message), true); }

  const BridgeSetting& setting_;
  Peer& peer_;
  telnet::Server telnet_;
  uint8_t modem_mask_ = 0xFF;
  serial::ModemLines modem_lines_;  ///< As last reported. Only the port's thread uses it.
  QueuePlace place_;
};

}  // namespace

std::unique_ptr<BridgeSession> make_com_port_session(const BridgeSetting& setting, Peer& peer) {
  return std::make_unique<ComPortSession>(setting, peer);
}

}  // namespace io2mqtt::bridge
