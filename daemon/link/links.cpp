#include "link/links.hpp"

#include <algorithm>

#include "link/socket_wire.hpp"

namespace io2mqtt {
namespace {

/// Leaves time for one lost SYN to be sent again.
constexpr Millis kShortestDialTimeout = 2s;
constexpr Millis kLongestWaitForALink = 5s;
/// A small fleet costs least when it wakes the processor only once in a period.
constexpr unsigned kLinksThatWakeTogether = 10;

void run_dialled(Link& link, const Dialled& route) {
  leave_descriptor_table();
  link.run(std::make_shared<SocketWire>(
      route.framing, [&] { return dial(route, std::max(link.longest_timeout(), kShortestDialTimeout)); }));
}

}  // namespace

Links::Links(Reactor& reactor, LinkHandlers handlers)
    : handlers_(std::move(handlers)), listeners_(reactor, threads_, directory_, handlers_) {}

Links::Line& Links::line_for(const Route& route) {
  Line& line = lines_[route];
  if (!line.link) {
    line.started = std::holds_alternative<DialIn>(route);
    line.link = std::make_shared<Link>(line.started ? Link::Holder::caller : Link::Holder::own_thread, handlers_,
                                       links_made_++ / kLinksThatWakeTogether);
    if (stopping_) line.link->stop();
  }
  return line;
}

std::shared_ptr<Link> Links::find(const Route& route) const {
  const std::scoped_lock lock(mutex_);
  const auto line = lines_.find(route);
  return line == lines_.end() ? nullptr : line->second.link;
}

std::vector<std::shared_ptr<Link>> Links::all() const {
  const std::scoped_lock lock(mutex_);
  std::vector<std::shared_ptr<Link>> links;
  links.reserve(lines_.size());
  for (const auto& [route, line] : lines_) links.push_back(line.link);
  return links;
}

void Links::add(const ModulePtr& module, const std::shared_ptr<Layouts>& layouts) {
  const std::scoped_lock lock(mutex_);
  const auto& link = line_for(module->spec.route).link;
  link->add(module, layouts);
  if (!std::holds_alternative<DialIn>(module->spec.route)) return;
  const Profile* profile = layouts->catalog().by_model(module->spec.model);
  directory_.add(module->spec, profile != nullptr && profile->identity.empty(), link);
}

void Links::submit(Job job) {
  if (const auto link = find(job.module->spec.route)) return link->submit(std::move(job));
  job.done({Outcome::offline, "the module is being reconfigured"});
}

void Links::refresh(const ModulePtr& module) {
  if (const auto link = find(module->spec.route)) link->refresh(module);
}

bool Links::stalled(TimePoint now) const {
  const std::scoped_lock lock(mutex_);
  return std::any_of(lines_.begin(), lines_.end(), [&](const auto& line) { return line.second.link->stalled(now); });
}

void Links::remove(const std::vector<ModulePtr>& modules) {
  for (const ModulePtr& module : modules) {
    if (std::holds_alternative<DialIn>(module->spec.route)) directory_.remove(module->spec);
    find(module->spec.route)->remove(*module);
  }
  const TimePoint deadline = Clock::now() + kLongestWaitForALink;
  for (const ModulePtr& module : modules) find(module->spec.route)->settle(deadline);
}

void Links::tidy() {
  std::vector<std::shared_ptr<Link>> unused;
  std::unique_lock lock(mutex_);
  std::erase_if(lines_, [&](const auto& entry) {
    const Line& line = entry.second;
    if (line.bus || !line.link->is_empty()) return false;
    unused.push_back(line.link);
    return true;
  });
  for (auto& entry : lines_) {
    Line& line = entry.second;
    if (line.started) continue;
    // A serial link stays in the shared descriptor table, where its port's bridges can reach it.
    const auto started = threads_.start([link = line.link, bus = line.bus, route = entry.first] {
      bus ? link->run(bus) : run_dialled(*link, std::get<Dialled>(route));
    });
    line.started = started.has_value();
    if (!started) line.link->go_offline(started.error());
  }
  lock.unlock();
  for (const auto& link : unused) link->stop();
}

void Links::open_bus(const std::string& name, std::shared_ptr<Wire> wire) {
  const std::scoped_lock lock(mutex_);
  line_for(OnBus{name}).bus = std::move(wire);
}

void Links::close_bus(const std::string& name) {
  std::unique_lock lock(mutex_);
  const auto link = lines_.extract(OnBus{name}).mapped().link;
  lock.unlock();
  link->stop();
  link->settle(Clock::now() + kLongestWaitForALink);
}

void Links::set_listeners(const std::vector<ListenerConfig>& configs, std::shared_ptr<Layouts> layouts) {
  directory_.forget_twins();
  listeners_.set(configs, std::move(layouts));
  for (const auto& link : all()) {
    link->hang_up_if([&](const Call& call) {
      return std::none_of(configs.begin(), configs.end(), [&](const ListenerConfig& config) {
        return config.port == call.listener->port && config.framing == call.listener->framing &&
               is_allowed(config.allow, call.peer);
      });
    });
  }
}

bool Links::stop(TimePoint deadline) {
  {
    const std::scoped_lock lock(mutex_);
    stopping_ = true;
  }
  listeners_.stop();
  for (const auto& link : all()) link->stop();
  return threads_.wait(deadline);
}

}  // namespace io2mqtt
