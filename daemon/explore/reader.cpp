#include "explore/reader.hpp"

#include <sys/eventfd.h>

#include <algorithm>
#include <asio/io_context.hpp>
#include <memory>
#include <set>

#include "link/link.hpp"
#include "link/socket_transport.hpp"
#include "net/handler_guard.hpp"
#include "polling/module_access.hpp"
#include "serial/serial_transport.hpp"
#include "util/fd.hpp"

namespace io2mqtt::explore {
namespace {

/// A silent /24 takes two timeouts, and the kernel's table of neighbours, 1,024 by default, has room to spare.
constexpr size_t kConnectionsAtOnce = 128;

/// The Modbus master of a transport that is open, and that nobody else uses.
class OwnMaster {
 public:
  OwnMaster(modbus::Transport& transport, polling::LinkKind kind, modbus::Target usual)
      : client_(transport, modbus::libmodbus_codec(), 1),
        reconnector_(client_, kind, link::fresh_seed()),
        usual_(usual) {
    reconnector_.configure(usual.timeout, 0ms);
    reconnector_.note_opened();
  }

  Read reader() {
    return [this](const Unit& unit, Block block) { return read(unit, block); };
  }

 private:
  Expected<Words, Trouble> read(const Unit& unit, Block block) {
    const modbus::Target target = unit.applied_to(usual_);
    // That one unit has just answered would put a wrong hint into the message about the next.
    if (!access_ || access_->target().unit_id != unit.id) access_.emplace(client_, reconnector_, target);
    polling::ModuleAccess& access = *access_;
    access.target() = target;
    const auto prepare = [&](bool writes) {
      return access.connect(writes).and_then([&] { return set_line_for(client_.transport(), access.target()); });
    };
    return access.read(block, {.urgent = true}, prepare).map([](auto words) {
      return Words(words.begin(), words.end());
    });
  }

  modbus::Client client_;
  polling::Reconnector reconnector_;
  std::optional<polling::ModuleAccess> access_;
  modbus::Target usual_;
};

}  // namespace

modbus::Target Unit::applied_to(modbus::Target target) const {
  target.unit_id = id;
  target.framing = framing.value_or(target.framing);
  target.timeout = timeout.value_or(target.timeout);
  if (baud) target.baud = baud;
  if (parity) target.parity = parity;
  if (stop_bits) target.stop_bits = stop_bits;
  return target;
}

Trouble unreachable(std::string text) { return {std::move(text), modbus::Error{modbus::Error::Kind::unsent}}; }

bool is_answer(const Trouble& trouble) {
  return trouble.cause && polling::reply_from(*trouble.cause) != Registers::Reply::failed;
}

polling::ReadBlock reads_of(const Read& read, const Unit& unit) {
  return [&read, unit, last = std::make_shared<Words>()](Block block) {
    return read(unit, block).map([&](const Words& words) { return std::span<const uint16_t>(*last = words); });
  };
}

// A port keeps its old settings where the driver refuses the new ones, and a unit would then be found at wrong ones.
Expected<void, Trouble> set_line_for(modbus::Transport& transport, const modbus::Target& target) {
  transport.claim(target);
  if (!transport.is_open() || transport.times().character == transport.character_time(target)) return {};
  return failure(Trouble{"the adapter cannot do these line settings", {}});
}

void with_connections(size_t count, const std::function<Dialled(size_t)>& route, Millis timeout,
                      const std::stop_token& stop, const std::function<bool(size_t, const Expected<Read>&)>& work) {
  if (count == 0) return;
  modbus::libmodbus_codec();
  asio::io_context context(1);
  std::set<link::SocketTransport*> in_use;
  size_t next = 0;
  size_t fibers = std::min(count, kConnectionsAtOnce);
  const auto visit = [&](size_t index, net::Sleeper& sleeper) {
    const Dialled dialled = route(index);
    link::SocketTransport transport(context, dialled);
    in_use.insert(&transport);
    const auto opened = transport.open(timeout);
    OwnMaster master(transport, polling::LinkKind::dialled, {.framing = dialled.framing, .timeout = timeout});
    if (!work(index, opened.map([&] { return master.reader(); }))) next = count;
    in_use.erase(&transport);
    // One of the transport's handlers has resumed this fiber, and must return before the transport goes.
    sleeper.sleep_until(TimePoint());
  };
  const auto visit_all = [&] {
    net::Sleeper sleeper(context);
    while (next < count && !stop.stop_requested()) visit(next++, sleeper);
    if (--fibers == 0) context.stop();
  };
  for (size_t started = 0; started < fibers; ++started) net::post(context, [&] { net::start_fiber(visit_all); });
  const std::stop_callback abort(stop, [&] {
    net::post(context, [&] {
      for (link::SocketTransport* transport : std::set(in_use)) {
        if (in_use.contains(transport)) transport->abort();
      }
    });
  });
  context.run();
}

Expected<void> with_connection(const Dialled& route, Millis timeout, const std::stop_token& stop, const Work& work) {
  Expected<void> result = failure("it was stopped");
  with_connections(
      1, [&](size_t /*index*/) { return route; }, timeout, stop,
      [&](size_t /*index*/, const Expected<Read>& read) {
        result = read.map(work);
        return true;
      });
  return result;
}

Expected<void> with_port(const PortConfig& config, Framing framing, const std::stop_token& stop, const Work& work) {
  // The port would log its failure as a bus's, besides returning it.
  if (const auto tty = serial::Tty::open(config.device, config.line); !tty) return failure(tty.error());
  serial::BusMonitor monitor({}, [] {});
  serial::SerialPort port(config.device, config, monitor);
  const Fd bell(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
  serial::SerialTransport transport(port, monitor, bell.get(),
                                    {.take_line = [&] { return serial::LineControl{config.line}; },
                                     .unasked = [](std::string_view /*bytes*/) {},
                                     .waited =
                                         [&] {
                                           if (stop.stop_requested()) transport.abort_at(Clock::now());
                                         }});
  const std::stop_callback ring(stop, [&] { eventfd_write(bell.get(), 1); });
  if (auto opened = transport.open(config.timeout); !opened) return opened;
  OwnMaster master(transport, polling::LinkKind::serial, {.framing = framing, .timeout = config.timeout});
  work(master.reader());
  return {};
}

}  // namespace io2mqtt::explore
