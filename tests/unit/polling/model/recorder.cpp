#include "polling/model/recorder.hpp"

#include <algorithm>

#include "device/values/payload.hpp"

namespace io2mqtt::polling::model {
namespace {

Wish wish_of(const RequestedWrite& requested) {
  Wish wish{.point = requested.point, .target = Target::raw_count};
  if (requested.point != "count_raw") {
    wish.relay = relay_named(requested.point);
    wish.target = requested.point.ends_with("_ms")   ? Target::pulse_time
                  : requested.point.ends_with("_on") ? Target::power_on
                                                     : Target::relay;
  }
  if (requested.pulse) wish.verb = Wish::Verb::pulse;
  if (requested.value == Value("toggle")) wish.verb = Wish::Verb::toggle;
  wish.value = static_cast<uint16_t>(as_number(requested.value).value_or(requested.value == Value(true) ? 1 : 0));
  return wish;
}

}  // namespace

void Recorder::begin_life(bool follows_boot) {
  History& history = world_.history;
  history.timeout = wire_.timeout;
  history.exchange = wire_.longest_exchange();
  history.hindrances.push_back(
      {{history.lives.empty() ? kStart : history.lives.back().span.to, world_.now()}, Hindrance::Kind::start});
  history.lives.push_back({{world_.now()}, follows_boot});
}

void Recorder::end_life(bool has_crashed) {
  History& history = world_.history;
  history.lives.back().span.to = world_.now();
  history.lives.back().has_crashed = has_crashed;
  for (const auto& [module, post] : std::exchange(posts_, {})) history.posts.at(post).span.to = world_.now();
  for (Order& order : history.orders) {
    if (!has_crashed && order.span.to == kNever) throw BrokenPromise("a stop answers every command");
    order.span.to = std::min(order.span.to, world_.now());
  }
  end_outage();
}

void Recorder::note_configuration(const std::vector<ModuleSpec>& entries, int line) {
  for (const DeviceModel& device : wire_.devices) {
    if (device.line != line || std::ranges::count(entries, device.home, &ModuleSpec::unit_id) == 0) {
      ++tenures_[device.index];
    }
  }
}

void Recorder::note_joined(const Module& module, ProfileEdits edits) {
  History& history = world_.history;
  const ModuleSpec& spec = module.spec;
  const auto is_meant = [&](const DeviceModel& one) { return one.line == wire_.line && one.home == spec.unit_id; };
  const size_t device = std::ranges::find_if(wire_.devices, is_meant)->index;
  Post post{{world_.now()}, spec.name, device, tenures_[device], history.lives.size() - 1};
  post.has_other_names = edits.renames_relays;
  post.has_other_counter = edits.has_other_counter;
  for (size_t relay = 0; relay < kRelays; ++relay) {
    const auto options = spec.points.find(relay_name(relay, edits));
    if (options != spec.points.end()) post.guards.at(relay) = options->second.guards;
  }
  history.poll = spec.timing.poll;
  posts_[&module] = history.posts.size();
  history.posts.push_back(std::move(post));
  world_.note("{} joins, for device {}", spec.name, device + 1);
  world_.hinder(Hindrance::Kind::start, world_.now());
}

Post* Recorder::post_of(const Module& module) {
  const auto found = posts_.find(&module);
  return found == posts_.end() ? nullptr : &world_.history.posts.at(found->second);
}

void Recorder::note_leaving(const Module& module) {
  Post* post = post_of(module);
  if (post == nullptr) return;
  post->leaves_at = std::min(post->leaves_at, world_.now());
  if (module.fate != Module::Fate::reconfigured) post->given_up_at = std::min(post->given_up_at, world_.now());
}

void Recorder::note_left(const Module& module) {
  Post* post = post_of(module);
  if (post == nullptr) return;
  world_.note("{} has left", post->name);
  post->span.to = world_.now();
  posts_.erase(&module);
}

void Recorder::note_published(const Module& module) {
  Post* post = post_of(module);
  if (post == nullptr) throw BrokenPromise("a module that has left publishes nothing");
  const ModuleSnapshot snapshot = module.snapshot();
  Publication publication{world_.now(), snapshot.status->availability == Availability::online};
  if (snapshot.state) {
    for (const auto& [index, value] : snapshot.state->values) {
      const Point& point = snapshot.state->layout->points[index];
      if (is_null(value)) continue;
      if (point.kind == Kind::relay) {
        publication.relays.at(relay_named(point.name)) = value == Value(true);
      } else if (point.kind == Kind::counter) {
        publication.total = std::get<int64_t>(value);
      } else if (snapshot.state->layout->model == "model" &&
                 std::get<int64_t>(value) / 4 * 4 != tag_of(post->device + 1, point.address)) {
        throw BrokenPromise(fmt::format("a value was read for its own point: {} of {}", point.name, post->name));
      }
    }
  }
  if (world_.keeps_transcript) {
    std::string relays;
    for (const auto& on : publication.relays) relays += !on ? '-' : *on ? '1' : '0';
    world_.note("{} publishes {}, total {} {}", post->name, relays, publication.total.value_or(-1),
                publication.is_online ? "" : "offline: " + snapshot.status->error);
  }
  post->publications.push_back(publication);
}

void Recorder::end_outage() {
  auto& outages = world_.history.outages;
  if (!outages.empty()) outages.back().span.to = std::min(outages.back().span.to, world_.now());
}

void Recorder::note_session() {
  world_.note("a session with the broker begins");
  world_.history.sessions.push_back(world_.now());
  end_outage();
}

void Recorder::note_outage(bool follows_session) {
  world_.note("an outage of the broker begins");
  world_.history.outages.push_back({{world_.now()}, world_.history.lives.size() - 1, follows_session});
}

size_t Recorder::note_order(const Module& module, const std::vector<RequestedWrite>& writes, bool is_masters) {
  auto& orders = world_.history.orders;
  Order order{{world_.now()}, posts_.at(&module), {}, is_masters};
  for (const RequestedWrite& one : writes) {
    world_.note("{} {} for {}: {} {}{}", is_masters ? "client's write" : "command", orders.size(), module.spec.name,
                one.point, one.pulse ? "pulse " : "", world_.keeps_transcript ? value_json(one.value) : "");
    order.wishes.push_back(wish_of(one));
  }
  orders.push_back(std::move(order));
  return orders.size() - 1;
}

void Recorder::note_result(size_t order, const Result& result) {
  if (world_.keeps_transcript) world_.note("result of {}: {}", order, result_json(result));
  Order& answered = world_.history.orders.at(order);
  if (answered.result) throw BrokenPromise("a command gets one result");
  answered.span.to = world_.now();
  answered.result = result;
}

}  // namespace io2mqtt::polling::model
