#include "dial_in/listeners.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace io2mqtt::dial_in {
namespace {

constexpr size_t kMaxUnidentified = 256;
/// When a whole fleet dials at once, a caller must not lose its place before it could answer. Until the oldest has had
/// this long, further ones wait.
constexpr Millis kTimeToAnswer = 500ms;

bool lets_in(const ListenerConfig& config, const link::Call& call) {
  return config.port == call.listener->port && config.framing == call.listener->framing &&
         is_allowed(config.allow, call.peer);
}

}  // namespace

Listeners::Listeners(net::EventLoop& loop, link::Links& links, AdmitHandler admit)
    : loop_(loop), links_(links), admission_(loop.context(), links, registry_, refusals_, std::move(admit)) {
  loop_.run([this] { room_timer_ = std::make_unique<net::Timer>(loop_.context()); });
}

Listeners::~Listeners() {
  // A dropped caller's fiber ends within a few rounds of the loop.
  for (bool ended = false; !ended;) {
    loop_.run([&] {
      ended = callers_.empty() && dropped_.empty();
      if (ended) room_timer_.reset();
    });
  }
}

void Listeners::set(const std::vector<ListenerConfig>& configs, DialInRegistry registry,
                    std::shared_ptr<Layouts> layouts) {
  loop_.run([&] {
    std::swap(registry_, registry);
    layouts_ = std::move(layouts);
    set_ports(configs);
    links_.hang_up_if([&](const link::Call& call) {
      return std::ranges::none_of(configs, [&](const ListenerConfig& config) { return lets_in(config, call); });
    });
  });
}

void Listeners::add(const ModuleSpec& spec) {
  loop_.run([&] { registry_.add(spec, layouts_->catalog()); });
}

void Listeners::stop() {
  loop_.post([this] {
    set_ports({});
    waiting_.clear();
    while (!callers_.empty()) drop_oldest();
  });
}

void Listeners::set_ports(const std::vector<ListenerConfig>& configs) {
  std::map<std::string, std::shared_ptr<const ListenerConfig>> wanted;
  for (const auto& config : configs) {
    wanted[host_and_port(config.bind, config.port)] = std::make_shared<const ListenerConfig>(config);
  }
  std::erase_if(ports_, [&](const auto& port) {
    if (wanted.contains(port.first)) return false;
    note_trouble(port.first, "");
    return true;
  });
  for (const auto& entry : wanted) {
    Port& port = ports_[entry.first];
    port.config = entry.second;
    if (port.acceptor) continue;
    port.acceptor = std::make_unique<net::Acceptor>(
        loop_.context(), "dial-in", port.config->bind, port.config->port,
        net::Acceptor::Handlers{
            [this, &port](Fd socket, const IpAddress& peer, uint16_t /*port*/) {
              accept(port, std::move(socket), peer);
            },
            [this, address = entry.first](const std::string& trouble) { note_trouble(address, trouble); }});
  }
}

void Listeners::note_trouble(const std::string& address, const std::string& trouble) {
  const std::scoped_lock lock(mutex_);
  troubles_[address] = trouble;
  if (trouble.empty()) troubles_.erase(address);
}

void Listeners::accept(const Port& port, Fd socket, const IpAddress& peer) {
  if (!is_allowed(port.config->allow, peer)) {
    const Instant now = Instant::now();
    return refusals_.add({.time = now.wall,
                          .host = peer.text(),
                          .reason = "its address is not in the listener's \"allow\"",
                          .entry = fmt::format(R"({{"allow":["{}"]}})", peer.text())},
                         now.steady);
  }
  waiting_.push_back({std::move(socket), {port.config, peer, port.config->unit_id}});
  // A connection that is lost to an overflow of the kernel's backlog looks open to its module, which never speaks
  // first and so may never notice. So every known module can wait here, and only further callers wait in the backlog.
  if (waiting_.size() > registry_.size()) port.acceptor->pause();
  go_on_when_room();
}

void Listeners::identify(Waiting next) {
  if (callers_.size() >= kMaxUnidentified) drop_oldest();
  auto* const place = &callers_.emplace_back();
  const auto identified = [this, place](std::optional<Caller> caller) {
    for (Callers* list : {&callers_, &dropped_}) list->remove_if([&](const auto& one) { return &one == place; });
    // A reload may have shut the caller out while it was being identified.
    const auto still_lets_in = [&](const auto& one) { return lets_in(*one.second.config, caller->call); };
    if (caller && std::ranges::any_of(ports_, still_lets_in)) admission_.decide(std::move(*caller));
    go_on_when_room();
  };
  *place = std::make_unique<UnidentifiedCaller>(loop_.context(), std::move(next.socket), std::move(next.call),
                                                registry_, layouts_, identified);
}

void Listeners::drop_oldest() {
  callers_.front()->drop();
  dropped_.splice(dropped_.end(), callers_, callers_.begin());
}

bool Listeners::has_room() const {
  return callers_.size() < kMaxUnidentified || Clock::now() >= callers_.front()->arrived() + kTimeToAnswer;
}

void Listeners::go_on_when_room() {
  // From the timer, since an acceptor must not be resumed within its own handler.
  room_timer_->set(has_room() ? TimePoint() : callers_.front()->arrived() + kTimeToAnswer, [this] {
    for (; !waiting_.empty() && has_room(); waiting_.pop_front()) identify(std::move(waiting_.front()));
    if (!waiting_.empty()) go_on_when_room();
    if (waiting_.size() > registry_.size()) return;
    for (const auto& [address, port] : ports_) port.acceptor->resume();
  });
}

std::vector<std::string> Listeners::problems() const {
  const std::scoped_lock lock(mutex_);
  std::vector<std::string> problems;
  problems.reserve(troubles_.size());
  for (const auto& [address, trouble] : troubles_) problems.push_back(trouble);
  return problems;
}

}  // namespace io2mqtt::dial_in
