#include "web/server.hpp"

#include <poll.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <map>
#include <system_error>
#include <tuple>
#include <vector>

#include "util/log.hpp"
#include "web/socket.hpp"

namespace io2mqtt::web {
namespace {

constexpr size_t kMaxUnsentBytes = 16 << 20;
constexpr Millis kLongTurn{10};

int poll_timeout(TimePoint due, TimePoint now) {
  if (due == TimePoint::max()) return -1;
  return due <= now ? 0 : static_cast<int>(std::chrono::ceil<Millis>(due - now).count());
}

}  // namespace

Server::Server(std::string bind, uint16_t port, Responder respond)
    : bind_(std::move(bind)), port_(port), respond_(std::move(respond)), stop_signal_(::eventfd(0, EFD_CLOEXEC)) {
  if (!stop_signal_) throw std::system_error(errno, std::generic_category(), "cannot start the console");
  listen(Clock::now());
  thread_ = std::jthread([this](const std::stop_token& stop) { run(stop); });
}

std::string Server::trouble() const {
  const std::lock_guard lock(mutex_);
  return trouble_;
}

void Server::listen(TimePoint now) {
  auto socket = listen_on(bind_, port_);
  const std::lock_guard lock(mutex_);
  if (socket) {
    listener_ = std::move(*socket);
    trouble_.clear();
    log::info("console: listening on http://{}/", host_and_port(bind_, port_));
    return;
  }
  listen_at_ = now + backoff_.next();
  const std::string trouble = "console: " + listen_failure(bind_, port_, socket.error());
  if (std::exchange(trouble_, trouble) != trouble) log::write(log::Level::warning, trouble);
}

void Server::run(const std::stop_token& stop) {
  ::pthread_setname_np(::pthread_self(), "console");
  const std::stop_callback wake(stop, [this] { ::eventfd_write(stop_signal_.get(), 1); });
  std::vector<pollfd> watched;
  while (!stop.stop_requested()) {
    const TimePoint now = Clock::now();
    if (!listener_ && now >= listen_at_) listen(now);
    const bool resting = now < listen_at_;
    TimePoint due = resting ? listen_at_ : TimePoint::max();
    watched.assign({{stop_signal_.get(), POLLIN}, {resting ? -1 : listener_.get(), POLLIN}});
    for (const Connection& connection : connections_) {
      // A hang-up is reported even when nothing is asked for, and would end every sleep at once.
      watched.push_back({connection.events() == 0 ? -1 : connection.descriptor(), connection.events()});
      due = std::min(due, connection.due(now));
    }
    heartbeat_.idle();
    ::poll(watched.data(), watched.size(), poll_timeout(due, now));
    heartbeat_.expect_by(Clock::now());

    give_turns(std::span(watched).subspan(2));
    connections_.remove_if([](const Connection& connection) { return connection.closed(); });
    if (watched[1].revents != 0) accept_clients();
  }
}

/// A long turn, such as a large fleet's metrics, ends the round and sends its client to the back. So a quick request
/// waits for one long one at most, and so does a stop.
void Server::give_turns(std::span<const pollfd> news) {
  auto connection = connections_.begin();
  for (size_t at = 0; at < news.size(); ++at, ++connection) {
    const TimePoint now = Clock::now();
    const bool ready = news[at].revents != 0 || connection->awaits_result() || connection->due(now) <= now;
    if (!ready || connection->closed()) continue;
    try {
      connection->advance(respond_, now);
    } catch (const std::exception& error) {
      log::error("console: a request failed: {}", error.what());
      connection->close();
    }
    limit_unsent_bytes();
    if (Clock::now() - now > kLongTurn) return connections_.splice(connections_.end(), connections_, connection);
  }
}

void Server::accept_clients() {
  // Not so many that they push each other out before they have had a turn.
  for (size_t count = 0; count < kMaxConnections / 4; ++count) {
    sockaddr_storage storage{};
    socklen_t size = sizeof storage;
    auto* address = reinterpret_cast<sockaddr*>(&storage);
    Fd socket(::accept4(listener_.get(), address, &size, SOCK_CLOEXEC));
    if (!socket) {
      // Out of descriptors or memory: the client stays in the backlog, and asking again at once would spin.
      if (errno != EAGAIN && errno != ECONNABORTED) listen_at_ = Clock::now() + 250ms;
      return;
    }
    if (connections_.size() >= kMaxConnections) drop_one_client();
    connections_.emplace_front(std::move(socket), IpAddress::from(*address), Clock::now());
  }
}

/// The host that holds the most connections loses its stalest, so no host can crowd out another.
void Server::drop_one_client() {
  std::map<IpAddress, int> held;
  for (const Connection& connection : connections_) ++held[connection.peer()];
  const auto worth = [&held](const Connection& connection) {
    return std::tuple(connection.awaits_result(), -held[connection.peer()], connection.since());
  };
  connections_.erase(std::min_element(connections_.begin(), connections_.end(),
                                      [&worth](const auto& a, const auto& b) { return worth(a) < worth(b); }));
}

/// Clients that ask for much and read none of it lose their answers, oldest first. The newest is always kept.
void Server::limit_unsent_bytes() {
  std::vector<Connection*> sending;
  size_t total = 0;
  for (Connection& connection : connections_) {
    if (connection.unsent_bytes() == 0) continue;
    sending.push_back(&connection);
    total += connection.unsent_bytes();
  }
  std::sort(sending.begin(), sending.end(), [](const auto* a, const auto* b) { return a->since() < b->since(); });
  for (size_t at = 0; at + 1 < sending.size() && total - sending.back()->unsent_bytes() > kMaxUnsentBytes; ++at) {
    total -= sending[at]->unsent_bytes();
    sending[at]->close();
  }
}

}  // namespace io2mqtt::web
