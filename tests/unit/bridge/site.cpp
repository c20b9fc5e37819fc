#include "bridge/site.hpp"

#include <future>

#include "link/serial_link.hpp"
#include "modbus/mbap.hpp"
#include "modbus/rtu.hpp"
#include "store/row_cache.hpp"

namespace io2mqtt::bridge::model {
namespace {

std::string word(unsigned value) { return {static_cast<char>(value >> 8), static_cast<char>(value)}; }
std::string head(uint8_t unit, unsigned function) { return word(unit * 256U + function); }

/// Each register holds 1000 more than its address.
std::string reply_to(std::string_view request) {
  const std::string_view body = modbus::rtu::body_of(request);
  if (modbus::function_of(body) != 3) return modbus::rtu::seal(modbus::acknowledge(body));
  return modbus::rtu::seal(std::string(body.substr(0, 2)) + '\2' + word(1000 + modbus::word_at(body, 2)));
}

/// The length of the request or the text "<...>" that the bytes begin with, or 0.
size_t leading_length(std::string_view bytes) {
  if (bytes.size() < 8) return 0;
  if (bytes[0] == '<' && bytes[7] == '>') return 8;
  const size_t length = modbus::request_size(bytes).value_or(bytes.size()) + 2;
  return length <= bytes.size() && modbus::rtu::is_frame(bytes.substr(0, length)) ? length : 0;
}

}  // namespace

Site::Site(World& its_world, const PortConfig& port, Adapter adapter, Slaves on_line)
    : world(its_world),
      machine_(its_world),
      bus_(std::make_shared<serial::BusState>("bus", port, nullptr)),
      line(machine_, port.device, port.line, adapter) {
  listen(line, std::move(on_line));
  line.gateway_sends = [this] {
    if (world.now() < answering_until_ && !collision) collision = world.now();
  };
}

Side& Site::add_client(const BridgeConfig& config, Slaves slaves, Adapter adapter) {
  const std::string name = fmt::format("client{}", clients.size() + 1);
  BridgeSetting setting{machine_.loop, *bus_, config, [](const BridgeStatus&) {}};
  if (config.mode == BridgeMode::serial) {
    clients.push_back(std::make_unique<Wire>(machine_, name, config.line, adapter));
    setting.config.device = name;
    bridges_.push_back(make_serial_bridge(setting));
  } else if (config.mode == BridgeMode::udp_server) {
    clients.push_back(std::make_unique<Messages>(machine_, name, setting));
  } else {
    clients.push_back(std::make_unique<Connection>(machine_, name, setting, clients_split && world.one_in(2)));
  }
  clients.back()->speaks_mbap = config.protocol == BridgeProtocol::modbus && config.mode != BridgeMode::serial;
  listen(*clients.back(), std::move(slaves));
  return *clients.back();
}

Order& Site::read(Side& master, uint8_t unit) {
  const std::string request = modbus::rtu::seal(head(unit, 3) + word(++numbers_) + word(1));
  return say({&master, request, reply_to(request)});
}

Order& Site::write(Side& master, uint8_t unit) {
  const std::string address = word(7);
  const std::string request =
      modbus::rtu::seal(world.one_in(4) ? head(unit, 16) + address + word(1) + '\2' + word(++numbers_)
                                        : head(unit, 6) + address + word(++numbers_));
  return say({&master, request, reply_to(request)});
}

Order& Site::text(Side& master) {
  const unsigned number = ++numbers_;
  return say({&master, fmt::format("<?{:05}>", number), fmt::format("<={:05}>", number), true});
}

Order& Site::noise(Side& master) {
  std::string bytes;
  for (int count = 1 + world.below(300); count > 0; --count) bytes += static_cast<char>(world.below(256));
  return say({&master, bytes, "", true});
}

Order& Site::say(Order order) {
  Side& side = *order.from;
  order.arrived =
      side.say(side.speaks_mbap ? modbus::mbap::wrap({numbers_, modbus::rtu::body_of(order.bytes)}) : order.bytes);
  if (side.speaks_mbap) order.reply = modbus::mbap::wrap({numbers_, modbus::rtu::body_of(order.reply)});
  return orders.emplace_back(std::move(order));
}

void Site::after_reply(const Order& order, Millis patience, std::function<void()> next) {
  const auto go_on = [this, next = std::move(next), is_over = std::make_shared<bool>()] {
    if (!std::exchange(*is_over, true)) world.after(world.one_of({40ms, 40ms, 200ms, 1500ms}), next);
  };
  world.at(order.arrived + patience, go_on);
  listeners_.at(order.from).check_reply = [&order, go_on, known = order.from->received.size()] {
    if (!order.reply.empty() && order.from->received.find(order.reply, known) != std::string::npos) go_on();
  };
}

void Site::listen(Side& side, Slaves slaves) {
  listeners_[&side].slaves = std::move(slaves);
  side.heard = [this, &side](std::string_view bytes) {
    last_heard = world.now();
    Listener& listener = listeners_.at(&side);
    listener.check_reply();
    std::string& unread = listener.unread.append(bytes);
    size_t used = 0;
    for (size_t start = 0; start < unread.size();) {
      const size_t length = leading_length(std::string_view(unread).substr(start));
      if (length > 0) serve(side, unread.substr(start, length));
      start += std::max<size_t>(length, 1);
      if (length > 0) used = start;
    }
    unread.erase(0, std::max(used, unread.size() - std::min<size_t>(unread.size(), 16)));
  };
}

void Site::serve(Side& side, const std::string& said) {
  const Slaves& slaves = listeners_.at(&side).slaves;
  const uint8_t unit = modbus::unit_of(said);
  const bool is_text = unit == '<';
  const bool is_here = is_text ? slaves.answers_text : slaves.units.contains(unit);
  // Of orders that are the same, the earliest that has not been heard.
  Order* order = nullptr;
  for (Order& one : orders) {
    if (one.bytes == said && one.arrived <= world.now() && (order == nullptr || !order->heard.empty())) order = &one;
  }
  if (order != nullptr && (is_here || (unit == kAbsentUnit && &side == &line))) order->heard.push_back(world.now());
  if (!is_here || (is_text && said[1] != '?' && !slaves.answers_nonsense)) return;
  if (order == nullptr && unit == kPolledUnit) ++polls_answered;

  const std::string reply = !is_text ? reply_to(said) : said[1] == '?' ? "<=" + said.substr(2) : "<ERROR!>";
  const bool is_slow = slaves.slowness.contains(unit);
  const Millis wait = world.between(5ms, is_slow ? slaves.slowness.at(unit) : 20ms);
  const bool holds_line = &side == &line && !is_slow && !is_text;
  if (holds_line) answering_until_ = world.now() + wait;
  world.after(wait, [this, &side, reply, holds_line] {
    const TimePoint end = side.say(reply);
    if (holds_line) answering_until_ = end;
  });
}

void Site::run(Duration length, bool polls) {
  store::RowCache rows;
  const link::LinkHandlers handlers{.changed =
                                        [this](const Module& module) {
                                          const auto state = module.snapshot().state;
                                          if (!state) return;
                                          for (const auto& [point, value] : state->values) published.push_back(value);
                                        },
                                    .event = [](const Module&, const Event&) {},
                                    .find_module = [](const std::string&) { return ModulePtr(); },
                                    .rows = rows,
                                    .when_saved = [](const auto& done) { done(true); }};
  std::promise<link::SerialLink::Closed> ready;
  link::SerialLink link(machine_.loop, bus_, handlers, {ready.get_future().share()});
  if (polls) {
    const Profile meter{.model = "meter", .points = {{.name = "level", .address = 0}}};
    const auto layouts = std::make_shared<Layouts>(std::make_shared<const Catalog>(Catalog{{meter}}));
    const ModuleSpec spec{.name = "meter",
                          .route = OnBus{"bus"},
                          .unit_id = kPolledUnit,
                          .model = "meter",
                          .timing = {.poll = world.one_of({100ms, 1000ms}), .timeout = bus_->config.timeout}};
    link.with_scheduler([=](auto& scheduler) { scheduler.add({std::make_shared<Module>(spec), layouts}); });
  }
  world.after(length, [&link] { link.stop([] {}); });
  // From here on, only the link's thread runs.
  ready.set_value({});
  link.closed().wait();
}

}  // namespace io2mqtt::bridge::model
