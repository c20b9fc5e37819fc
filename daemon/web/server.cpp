#include "web/server.hpp"

#include <microhttpd.h>
#include <poll.h>
#include <pthread.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <map>
#include <system_error>
#include <tuple>
#include <utility>
#include <vector>

#include "util/log.hpp"
#include "web/socket.hpp"

namespace io2mqtt::web {
namespace {

constexpr size_t kMaxUnsentBytes = 16 << 20;
constexpr Millis kLongTurn{10};
/// Well above the limit on a head, so that a client which passes that gets our message and not the library's page.
constexpr size_t kMemoryPerConnection = 8 * kMaxHeadBytes;

int poll_timeout(TimePoint due, TimePoint now) {
  if (due == TimePoint::max()) return -1;
  return due <= now ? 0 : static_cast<int>(std::chrono::ceil<Millis>(due - now).count());
}

Connection& connection_of(MHD_Connection* handle) {
  return *static_cast<Connection*>(MHD_get_connection_info(handle, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context);
}

void on_connection(void* list, MHD_Connection* handle, void** context, MHD_ConnectionNotificationCode code) {
  auto& connections = *static_cast<std::list<Connection>*>(list);
  if (code == MHD_CONNECTION_NOTIFY_STARTED) {
    *context = &connections.emplace_front(handle);
  } else {
    connections.remove_if([context](const Connection& connection) { return &connection == *context; });
  }
}

/// The only callback that gets the target before the library has decoded it, when "%2F" still differs from "/".
void* on_request_line(void* /*unused*/, const char* target, MHD_Connection* handle) {
  connection_of(handle).on_request_line(target == nullptr ? "" : target);
  return nullptr;
}

MHD_Result on_request_part(void* /*unused*/, MHD_Connection* handle, const char* /*path*/, const char* method,
                           const char* /*version*/, const char* data, size_t* size, void** /*context*/) {
  return connection_of(handle).on_request_part(method, {data, std::exchange(*size, 0)}) ? MHD_YES : MHD_NO;
}

void on_request_end(void* /*unused*/, MHD_Connection* handle, void** /*context*/, MHD_RequestTerminationCode /*why*/) {
  connection_of(handle).on_response_sent();
}

}  // namespace

Server::Server(std::string bind, uint16_t port, Responder responder)
    : bind_(std::move(bind)),
      port_(port),
      responder_(std::move(responder)),
      library_(start_library(), MHD_stop_daemon) {
  if (!library_) throw std::system_error(errno, std::generic_category(), "cannot start the console");
  listen(Clock::now());
  thread_ = std::jthread([this](const std::stop_token& stop) { run(stop); });
}

/// With epoll, since select ends at descriptor 1,023. Its limit leaves room for those that are being closed.
MHD_Daemon* Server::start_library() {
  return MHD_start_daemon(MHD_USE_EPOLL | MHD_USE_NO_LISTEN_SOCKET | MHD_ALLOW_SUSPEND_RESUME, 0, nullptr, nullptr,
                          on_request_part, nullptr,                                                 //
                          MHD_OPTION_NOTIFY_CONNECTION, on_connection, &connections_,               //
                          MHD_OPTION_URI_LOG_CALLBACK, on_request_line, nullptr,                    //
                          MHD_OPTION_NOTIFY_COMPLETED, on_request_end, nullptr,                     //
                          MHD_OPTION_CONNECTION_LIMIT, static_cast<unsigned>(2 * kMaxConnections),  //
                          MHD_OPTION_CONNECTION_MEMORY_LIMIT, kMemoryPerConnection, MHD_OPTION_END);
}

std::string Server::problem() const {
  const std::lock_guard lock(mutex_);
  return problem_;
}

void Server::listen(TimePoint now) {
  auto socket = listen_on(bind_, port_);
  const std::lock_guard lock(mutex_);
  if (socket) {
    listener_ = std::move(*socket);
    problem_.clear();
    log::info("console: listening on http://{}/", host_and_port(bind_, port_));
    return;
  }
  listen_at_ = now + backoff_.next();
  const std::string problem = "console: " + listen_failure(bind_, port_, socket.error());
  if (std::exchange(problem_, problem) != problem) log::write(log::Level::warning, problem);
}

void Server::run(const std::stop_token& stop) {
  ::pthread_setname_np(::pthread_self(), "console");
  const std::stop_callback wake(stop, [this] { responses_->wake(); });
  // The library does not know of a resumed connection until it runs, so a round that changed one is followed by
  // another.
  for (bool busy = false; !stop.stop_requested();) {
    if (wait_for_work(busy)) accept_clients();
    MHD_run(library_.get());
    busy = answer_requests();
    busy |= deliver_responses();
    busy |= enforce_deadlines();
  }
  // The library aborts if it is stopped with a connection suspended.
  for (Connection& connection : connections_) connection.close();
  MHD_run(library_.get());
}

/// Returns whether a client is waiting to be accepted.
bool Server::wait_for_work(bool busy) {
  const TimePoint now = Clock::now();
  if (!listener_ && now >= listen_at_) listen(now);
  const bool paused = now < listen_at_;
  TimePoint due = paused ? listen_at_ : TimePoint::max();
  for (const Connection& connection : connections_) due = std::min(due, connection.deadline());
  MHD_UNSIGNED_LONG_LONG library_ms = 0;
  if (MHD_get_timeout(library_.get(), &library_ms) == MHD_YES)
    due = std::min(due, now + Millis(static_cast<int>(library_ms)));

  std::array<pollfd, 3> watched{{{paused ? -1 : listener_.get(), POLLIN},
                                 {responses_->descriptor(), POLLIN},
                                 {MHD_get_daemon_info(library_.get(), MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd, POLLIN}}};
  heartbeat_.idle();
  ::poll(watched.data(), watched.size(), busy ? 0 : poll_timeout(due, now));
  heartbeat_.expect_by(Clock::now());
  return watched[0].revents != 0;
}

/// A long turn, such as a large fleet's metrics, ends the round and sends its client to the back. So a quick request
/// waits for one long one at most, and so does a stop.
bool Server::answer_requests() {
  bool answered = false;
  for (auto connection = connections_.begin(); connection != connections_.end(); ++connection) {
    if (!connection->has_request()) continue;
    answered = true;
    const TimePoint start = Clock::now();
    const uint64_t number = ++requests_;
    try {
      responder_(connection->take_request(number),
                 [queue = responses_, number](Response response) { queue->push(number, std::move(response)); });
    } catch (const std::exception& error) {
      log::error("console: a request failed: {}", error.what());
      connection->close();
    }
    if (Clock::now() - start > kLongTurn) {
      connections_.splice(connections_.end(), connections_, connection);
      break;
    }
  }
  return answered;
}

bool Server::deliver_responses() {
  // Before the new ones count, so that only a response which has had its chance to leave is dropped.
  limit_unsent_bytes();
  auto responses = responses_->take();
  for (auto& numbered : responses) {
    const auto connection = std::find_if(connections_.begin(), connections_.end(),
                                         [&numbered](const Connection& each) { return each.awaits(numbered.first); });
    if (connection != connections_.end()) connection->respond(std::move(numbered.second));
  }
  return !responses.empty();
}

bool Server::enforce_deadlines() {
  const TimePoint now = Clock::now();
  bool passed = false;
  for (Connection& connection : connections_) {
    if (now < connection.deadline()) continue;
    connection.on_deadline();
    passed = true;
  }
  return passed;
}

void Server::accept_clients() {
  // Not so many that they push each other out before they have had a turn.
  for (size_t count = 0; count < kMaxConnections / 4; ++count) {
    sockaddr_storage storage{};
    socklen_t size = sizeof storage;
    auto* address = reinterpret_cast<sockaddr*>(&storage);
    const int socket = ::accept4(listener_.get(), address, &size, SOCK_CLOEXEC | SOCK_NONBLOCK);
    if (socket < 0) {
      // Out of descriptors or memory: the client stays in the backlog, and asking again at once would spin.
      if (errno != EAGAIN && errno != ECONNABORTED) listen_at_ = Clock::now() + 250ms;
      return;
    }
    make_room();
    // The library closes the socket, also if it fails to take it.
    MHD_add_connection(library_.get(), socket, address, size);
  }
}

/// At the limit, the host that holds the most connections loses its stalest, so no host can crowd out another.
void Server::make_room() {
  std::vector<Connection*> open;
  std::map<IpAddress, int> held;
  for (Connection& connection : connections_) {
    if (connection.closed()) continue;
    open.push_back(&connection);
    ++held[connection.peer()];
  }
  if (open.size() < kMaxConnections) return;
  const auto priority = [&held](const Connection* connection) {
    return std::tuple(connection->awaits_response(), -held[connection->peer()], connection->since());
  };
  (*std::min_element(open.begin(), open.end(), [&priority](auto* a, auto* b) {
    return priority(a) < priority(b);
  }))->close();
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
