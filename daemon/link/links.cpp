#include "link/links.hpp"

#include <algorithm>

#include "link/serial_link.hpp"
#include "net/open_files.hpp"

namespace io2mqtt::link {
namespace {

/// Polls cost least in bursts. A longer burst would keep a command waiting.
constexpr unsigned kLinksThatPollTogether = 50;
/// Each link that is dialling has a stack, so a large fleet does not dial all at once.
constexpr Duration kStartInterval = 200us;
constexpr Seconds kWatchInterval = 5s;

}  // namespace

Links::Links(net::EventLoop& loop, LinkHandlers handlers) : loop_(loop), handlers_(std::move(handlers)) {
  modbus::libmodbus_codec();
  loop_.run([this] {
    watch_timer_ = std::make_unique<net::Timer>(loop_.context());
    watch();
  });
}

Links::~Links() {
  loop_.run([this] { watch_timer_.reset(); });
}

void Links::watch() {
  const TimePoint now = Clock::now();
  stalled_ = std::ranges::any_of(entries_, [&](const auto& one) { return one.second.link->stalled(now); }) ||
             std::ranges::any_of(retiring_, [&](const auto& one) { return one.second->stalled(now); });
  watch_timer_->set(kWatchInterval, [this] { watch(); });
}

std::string Links::problem() const { return net::open_files_problem(network_links_); }

void Links::with_scheduler(const Route& route, std::function<void(polling::PollScheduler&)> work,
                           std::function<void()> otherwise) {
  loop_.post([this, route, work = std::move(work), otherwise = std::move(otherwise)]() mutable {
    if (const auto entry = entries_.find(route); entry != entries_.end() && !all_stopped_) {
      entry->second.link->with_scheduler(std::move(work));
    } else if (otherwise) {
      otherwise();
    }
  });
}

void Links::submit(polling::QueuedCommand command) {
  const auto held = std::make_shared<polling::QueuedCommand>(std::move(command));
  const ModulePtr module = held->module;
  with_scheduler(
      module->spec.route, [held](polling::PollScheduler& scheduler) { scheduler.submit(std::move(*held)); },
      [held] {
        held->done({Outcome::offline, "the module's link is closed; nothing was written"});
      });
}

void Links::forward(polling::ForwardedRequest request) {
  const auto held = std::make_shared<polling::ForwardedRequest>(std::move(request));
  const ModulePtr module = held->module;
  with_scheduler(
      module->spec.route, [held](polling::PollScheduler& scheduler) { scheduler.forward(std::move(*held)); },
      [held] {
        held->done(
            polling::no_answer(held->body, polling::ForwardedReply::End::offline, "the module's link is closed"));
      });
}

void Links::refresh(const ModulePtr& module) {
  with_scheduler(module->spec.route, [module](polling::PollScheduler& scheduler) { scheduler.refresh(*module); });
}

void Links::note_source(const ModulePtr& module) {
  with_scheduler(module->spec.route, [module](polling::PollScheduler& scheduler) { scheduler.note_source(*module); });
}

void Links::note_edge(const ModulePtr& module, const std::string& source, const Event& event) {
  with_scheduler(module->spec.route, [module, source, event](polling::PollScheduler& scheduler) {
    scheduler.note_edge(*module, source, event);
  });
}

void Links::note_broker(bool is_connected) {
  loop_.post([this, is_connected, now = Clock::now()] {
    if (!is_connected && broker_.away_since) return;
    broker_ = {is_connected ? std::nullopt : std::optional(now), broker_.had_session || is_connected};
    for (const auto& [route, entry] : entries_) {
      entry.link->with_scheduler(
          [broker = broker_](polling::PollScheduler& scheduler) { scheduler.note_broker(broker); });
    }
  });
}

Links::Entry& Links::entry_for(const Route& route) {
  Entry& entry = entries_[route];
  if (entry.link) return entry;
  TimePoint start_at;
  if (std::holds_alternative<Dialled>(route))
    start_at = last_start_ = std::max(Clock::now(), last_start_ + kStartInterval);
  entry.link = std::make_unique<NetworkLink>(loop_.context(), route, handlers_, links_made_++ / kLinksThatPollTogether,
                                             start_at);
  ++network_links_;
  return entry;
}

std::future<void> Links::remove(const std::vector<ModulePtr>& modules) {
  // The promise is broken, which makes the future ready, when its last holder is done.
  const auto all_left = std::make_shared<std::promise<void>>();
  loop_.run([&] {
    for (const ModulePtr& module : modules) leave(module, all_left);
  });
  return all_left->get_future();
}

void Links::change(const BusChanges& buses, std::vector<polling::Member> joining) {
  loop_.run([&] {
    for (const std::string& bus : buses.closing) retire(entries_.find(OnBus{bus}));
    for (const auto& bus : buses.opening) open_bus(bus);
    for (polling::Member& member : joining) {
      ++entry_for(member.module->spec.route).members;
      join(std::move(member));
    }
    for (const Route& route : std::exchange(emptied_, {})) {
      if (const auto entry = entries_.find(route); entry != entries_.end() && entry->second.members == 0) retire(entry);
    }
  });
}

/// `held` is kept until the module has left.
void Links::leave(const ModulePtr& module, std::shared_ptr<void> held) {
  const Route& route = module->spec.route;
  Entry& entry = entries_.at(route);
  if (--entry.members == 0 && !std::holds_alternative<OnBus>(route)) emptied_.push_back(route);
  if (waiting_.erase(module->spec.name) > 0) return;
  ++leaving_[module->spec.name];
  entry.link->with_scheduler([this, module, held = std::move(held)](polling::PollScheduler& scheduler) {
    scheduler.remove(module, [this, module, held] { loop_.post([this, module] { note_left(module->spec.name); }); });
  });
}

void Links::join(polling::Member member) {
  const ModuleSpec& spec = member.module->spec;
  if (leaving_.contains(spec.name)) {
    waiting_[spec.name] = std::move(member);
  } else if (const auto entry = entries_.find(spec.route); entry != entries_.end()) {
    entry->second.link->with_scheduler([member, broker = broker_](polling::PollScheduler& scheduler) {
      scheduler.note_broker(broker);
      scheduler.add(member);
    });
  }
}

void Links::note_left(const std::string& name) {
  if (--leaving_.at(name) > 0) return;
  leaving_.erase(name);
  if (auto successor = waiting_.extract(name)) join(std::move(successor.mapped()));
}

void Links::retire(std::map<Route, Entry>::iterator entry) {
  if (!std::holds_alternative<OnBus>(entry->first)) --network_links_;
  Link* const link = entry->second.link.get();
  retiring_[link] = std::move(entry->second.link);
  entries_.erase(entry);
  link->stop([this, link] {
    retiring_.erase(link);
    note_stopped();
  });
}

void Links::note_stopped() {
  if (all_stopped_ && entries_.empty() && retiring_.empty()) std::exchange(all_stopped_, nullptr)->set_value();
}

void Links::open_bus(const std::shared_ptr<serial::BusState>& bus) {
  std::vector<std::shared_future<SerialLink::Closed>> earlier;
  for (const auto& [link, owned] : retiring_) {
    if (const auto* serial = dynamic_cast<const SerialLink*>(link)) earlier.push_back(serial->closed());
  }
  entries_[OnBus{bus->name}].link = std::make_unique<SerialLink>(loop_.context(), bus, handlers_, std::move(earlier));
}

void Links::set_layouts(const std::shared_ptr<Layouts>& layouts) {
  loop_.post([this, layouts] {
    for (const auto& [route, entry] : entries_) {
      entry.link->with_scheduler([layouts](polling::PollScheduler& scheduler) { scheduler.set_layouts(layouts); });
    }
    for (auto& [name, member] : waiting_) member.layouts = layouts;
  });
}

bool Links::stop(TimePoint deadline) {
  const auto stopped = std::make_shared<std::promise<void>>();
  const auto done = stopped->get_future();
  loop_.post([this, stopped] {
    all_stopped_ = stopped;
    waiting_.clear();
    for (auto entry = entries_.begin(); entry != entries_.end(); ++entry) {
      entry->second.link->stop([this, entry] {
        entries_.erase(entry);
        note_stopped();
      });
    }
    note_stopped();
  });
  return done.wait_until(deadline) == std::future_status::ready;
}

NetworkLink* Links::find(const DialIn& route) {
  const auto entry = entries_.find(route);
  return entry == entries_.end() ? nullptr : static_cast<NetworkLink*>(entry->second.link.get());
}

void Links::hang_up_if(const std::function<bool(const Call&)>& unwanted) {
  for (const auto& [route, entry] : entries_) {
    if (std::holds_alternative<DialIn>(route)) static_cast<NetworkLink&>(*entry.link).hang_up_if(unwanted);
  }
}

}  // namespace io2mqtt::link
