#include "bridge/com_port.hpp"
#include "bridge/peer.hpp"
#include "bridge/telnet.hpp"

namespace io2mqtt::bridge {
namespace {

/// RFC 2217: Telnet in front of a transparent session, with the line's settings in between the data.
class ComPortCodec final : public Session {
 public:
  explicit ComPortCodec(Peer& peer)
      : peer_(peer), data_(make_transparent_session(peer, [&peer](std::string_view bytes, const serial::Guess& guess) {
          peer.send(telnet::escape(bytes), guess);
        })) {
    // The peer can send only once it is fully constructed.
    peer_.on_loop([this, greeting = telnet_.greet()] { peer_.send(greeting, {}); })();
  }

  void from_client(std::string_view bytes) override {
    for (const telnet::Event& event : telnet_.feed(bytes)) {
      switch (event.kind) {
        case telnet::Event::Kind::data: data_->from_client(event.bytes); break;
        case telnet::Event::Kind::reply: peer_.send(event.bytes, {}); break;
        case telnet::Event::Kind::agreed: report_modem_lines(); break;
        case telnet::Event::Kind::com_port:
          if (const auto command = com_port::parse(event.bytes)) obey(*command);
          break;
      }
    }
  }

  void from_line(std::string_view bytes) override { data_->from_line(bytes); }

  void note_modem_lines(serial::ModemLines lines) override {
    const auto before = std::exchange(modem_lines_, lines);
    if (watches_modem_ && before != lines) send_modem_lines(before.value_or(lines));
  }

 private:
  void obey(const com_port::Command& command) {
    using com_port::Code;
    if (com_port::concerns_line(command)) return adjust_line(command);
    if (command.code == Code::suspend || command.code == Code::resume) {
      return peer_.suspend(command.code == Code::suspend);
    }
    // Received bytes are never kept, so only those that wait to be sent (2, or 3 for both) can be purged.
    if (command.code == Code::purge && command.value >= 2) peer_.bus.queue.withdraw(peer_.id());
    if (command.code == Code::modem_state_mask) modem_mask_ = static_cast<uint8_t>(command.value);
    if (command.code != Code::modem_state) send(com_port::answer(command, {}));
    if (command.code == Code::modem_state || command.code == Code::modem_state_mask) report_modem_lines();
  }

  /// In the queue, so that bytes sent before the command leave at the old settings.
  void adjust_line(const com_port::Command& command) {
    const auto answer = [this, command](const serial::LineControl& now) { send(com_port::answer(command, now)); };
    peer_.bus.queue.push(peer_.id(),
                         {.kind = serial::ClientJob::Kind::control,
                          .adjust = [command](serial::LineControl& line) { com_port::apply(command, line); },
                          .adjusted = peer_.on_loop(answer)});
  }

  void report_modem_lines() {
    watches_modem_ = true;
    if (modem_lines_) send_modem_lines(*modem_lines_);
  }

  void send_modem_lines(serial::ModemLines before) {
    if (modem_mask_ != 0) send(com_port::modem_notice(modem_lines_.value_or(before), before, modem_mask_));
  }

  void send(std::string_view message) { peer_.send(telnet::com_port_message(message), {}); }

  Peer& peer_;
  std::unique_ptr<Session> data_;
  telnet::Server telnet_;
  bool watches_modem_ = false;
  uint8_t modem_mask_ = 0xFF;
  std::optional<serial::ModemLines> modem_lines_;
};

}  // namespace

std::unique_ptr<Session> make_com_port_codec(Peer& peer) { return std::make_unique<ComPortCodec>(peer); }

}  // namespace io2mqtt::bridge
