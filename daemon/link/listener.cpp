#include "link/listener.hpp"

#include <fmt/core.h>
#include <sys/socket.h>

#include <algorithm>
#include <list>
#include <map>

#include "link/acceptor.hpp"

namespace io2mqtt {
namespace {

constexpr size_t kMaxUnidentified = 256;
/// When a whole fleet dials at once, a caller must not lose its place before it could answer. Until the oldest has had
/// this long, further ones wait in the kernel's backlog.
constexpr Millis kTimeToAnswer = 500ms;
constexpr Millis kSweepInterval = 10ms;

}  // namespace

struct Listeners::State : std::enable_shared_from_this<State> {
  struct Port {
    std::shared_ptr<const ListenerConfig> config;
    std::shared_ptr<Acceptor> acceptor;
  };
  struct Stranger {
    Fd socket;
    std::shared_ptr<Ticket> ticket;
  };

  asio::io_context& context;
  LinkThreads& threads;
  Reception reception;
  asio::steady_timer timer{context};
  std::map<std::string, Port> ports;
  std::list<Stranger> strangers;  ///< Oldest first.
  bool sweeping = false;

  mutable std::mutex mutex;
  std::map<std::string, std::string> troubles;

  State(asio::io_context& io, LinkThreads& link_threads, Reception desk)
      : context(io), threads(link_threads), reception(std::move(desk)) {}

  void set(const std::vector<ListenerConfig>& configs) {
    std::map<std::string, std::shared_ptr<const ListenerConfig>> wanted;
    for (const auto& config : configs) {
      wanted[host_and_port(config.bind, config.port)] = std::make_shared<const ListenerConfig>(config);
    }
    std::erase_if(ports, [&](const auto& port) {
      if (wanted.contains(port.first)) return false;
      port.second.acceptor->stop();
      note_trouble(port.first, "");
      return true;
    });
    for (const auto& entry : wanted) {
      const std::string& address = entry.first;
      Port& port = ports[address];
      port.config = entry.second;
      if (port.acceptor) continue;
      port.acceptor = std::make_shared<Acceptor>(
          context, "dial-in", port.config->bind, port.config->port,
          Acceptor::Handlers{[this, &port](asio::ip::tcp::socket socket, const IpAddress& peer) {
                               greet(port, Fd(socket.release()), peer);
                             },
                             [this, address](const std::string& trouble) { note_trouble(address, trouble); }});
      port.acceptor->start();
    }
  }

  void note_trouble(const std::string& address, const std::string& trouble) {
    const std::scoped_lock lock(mutex);
    troubles[address] = trouble;
    if (trouble.empty()) troubles.erase(address);
  }

  void greet(const Port& port, Fd socket, const IpAddress& peer) {
    const Instant now = Instant::now();
    const auto turn_away = [&](const std::string& reason, const std::string& entry) {
      reception.directory.turn_away({.time = now.wall, .host = peer.text(), .reason = reason, .entry = entry},
                                    now.steady);
    };
    if (!is_allowed(port.config->allow, peer)) {
      return turn_away("its address is not in the listener's \"allow\"",
                       fmt::format(R"({{"allow":["{}"]}})", peer.text()));
    }
    sweep(now.steady);
    if (strangers.size() >= kMaxUnidentified) drop(strangers.front());

    const auto ticket = std::make_shared<Ticket>();
    ticket->descriptor = socket.get();
    ticket->arrived = now.steady;
    const auto started = threads.start([desk = reception, call = Call{port.config, peer, port.config->unit_id},
                                        ticket] { answer_call(desk, call, *ticket); });
    if (!started) return turn_away(started.error(), "");
    strangers.push_back({std::move(socket), ticket});
    sweep(now.steady);
    if (!has_room(now.steady)) port.acceptor->pause();
    keep_sweeping();
  }

  bool has_room(TimePoint now) const {
    return strangers.size() < kMaxUnidentified ||
           (strangers.size() == kMaxUnidentified && now >= strangers.front().ticket->arrived + kTimeToAnswer);
  }

  /// Shutting the socket down ends the wait of the caller's thread, in whichever table that has it.
  static void drop(const Stranger& stranger) {
    if (!stranger.ticket->settled.exchange(true)) shutdown(stranger.socket.get(), SHUT_RDWR);
  }

  void sweep(TimePoint now) {
    strangers.remove_if([&](const Stranger& stranger) {
      if (now >= stranger.ticket->arrived + kLongestIdentification) drop(stranger);
      return stranger.ticket->settled && stranger.ticket->adopted;
    });
  }

  /// A caller's thread cannot post to Asio, so its progress is looked at on a timer, for as long as any is pending.
  void keep_sweeping() {
    if (strangers.empty() || std::exchange(sweeping, true)) return;
    timer.expires_after(kSweepInterval);
    timer.async_wait([self = shared_from_this()](std::error_code /*cancelled*/) {
      self->sweeping = false;
      self->sweep(Clock::now());
      if (self->has_room(Clock::now())) {
        for (const auto& [address, port] : self->ports) port.acceptor->resume();
      }
      self->keep_sweeping();
    });
  }
};

Listeners::Listeners(Reactor& reactor, LinkThreads& threads, Directory& directory, const LinkHandlers& handlers)
    : reactor_(reactor),
      state_(std::make_shared<State>(reactor.context(), threads, Reception{directory, handlers, {}})) {}

Listeners::~Listeners() {
  stop();
  reactor_.run([this] { state_.reset(); });
}

void Listeners::set(const std::vector<ListenerConfig>& configs, std::shared_ptr<Layouts> layouts) {
  reactor_.run([&] {
    state_->reception.layouts = std::move(layouts);
    state_->set(configs);
  });
}

void Listeners::stop() {
  reactor_.run([this] {
    state_->set({});
    for (const auto& stranger : state_->strangers) State::drop(stranger);
  });
}

std::vector<std::string> Listeners::problems() const {
  const std::scoped_lock lock(state_->mutex);
  std::vector<std::string> problems;
  problems.reserve(state_->troubles.size());
  for (const auto& [address, trouble] : state_->troubles) problems.push_back(trouble);
  return problems;
}

}  // namespace io2mqtt
