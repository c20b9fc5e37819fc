#include "mqtt/home_assistant/announcer.hpp"

#include <doctest/doctest.h>
#include <rapidcheck.h>

#include "config/load.hpp"
#include "mqtt/home_assistant/ids.hpp"
#include "util/json.hpp"

namespace io2mqtt::mqtt::home_assistant {
namespace {

struct CountingKeyValueStore : KeyValueStore {
  std::map<std::string, std::string> notes(const std::string& section) const override {
    const auto found = sections.find(section);
    return found == sections.end() ? std::map<std::string, std::string>() : found->second;
  }
  void write_note(const std::string& section, const std::string& key, const std::string& text) override {
    ++writes;
    sections[section][key] = text;
  }
  void erase_note(const std::string& section, const std::string& key) override {
    ++writes;
    sections[section].erase(key);
  }
  size_t bytes() const {
    size_t sum = 0;
    for (const auto& section : sections) {
      for (const auto& [key, text] : section.second) sum += key.size() + text.size();
    }
    return sum;
  }

  std::map<std::string, std::map<std::string, std::string>> sections;
  int writes = 0;
};

/// An empty model: it is not known yet.
ModulePtr announced_module(const std::string& name, const std::string& model,
                           std::map<std::string, PointOptions> points = {},
                           Availability availability = Availability::online, uint32_t serial_number = 7) {
  auto module = std::make_shared<Module>(ModuleSpec{.name = name, .points = std::move(points)});
  ModuleStatus status{.availability = availability};
  if (!model.empty()) {
    status.layout = std::make_shared<Layout>(make_layout(*builtin_catalog().by_model(model), module->spec));
  }
  if (availability == Availability::online) status.identity = Identity{.serial_number = serial_number};
  module->update({std::make_shared<ModuleStatus>(status)});
  return module;
}

/// An announcer in simulated time, whose notes outlive a restart.
struct AnnouncerRig {
  void start(const std::vector<ModulePtr>& modules, const HomeAssistantConfig& config = {},
             const std::string& base_topic = "io2mqtt") {
    announcer = std::make_unique<Announcer>(config, base_topic, key_values);
    for (const auto& module : modules) announcer->set_module(module);
    announcer->connected(now);
  }

  std::optional<Message> next() {
    while (announcer->due() != TimePoint::max()) {
      now = std::max(now, announcer->due());
      if (auto message = announcer->next(now)) return message;
    }
    return std::nullopt;
  }

  std::vector<Message> drain() {
    std::vector<Message> messages;
    while (auto message = next()) {
      announcer->delivered(message->topic, line_is_slow);
      messages.push_back(std::move(*message));
    }
    return messages;
  }

  /// Each device's name, or "-" and the topic of a withdrawal.
  std::string story() {
    std::string text;
    for (const Message& message : drain()) {
      if (!text.empty()) text += ", ";
      text += message.payload.empty() ? "-" + message.topic
                                      : Json::parse(message.payload)["device"]["name"].get<std::string>();
    }
    return text;
  }

  void hear(const char* status, bool retained = false) const {
    announcer->received({"homeassistant/status", status, 0, retained}, now);
  }

  static Json components(const Message& message) { return Json::parse(message.payload)["components"]; }

  const ModulePtr pump = announced_module("pump", "N7222");
  const ModulePtr locked_pump = announced_module("pump", "N7222", {{"do1", {.writable = false}}});
  const std::string pump_withdrawn = "-homeassistant/device/io2mqtt__io2mqtt__pump/config";
  CountingKeyValueStore key_values;
  std::unique_ptr<Announcer> announcer;
  TimePoint now = TimePoint() + 1h;
  bool line_is_slow = false;
};

TEST_CASE("Home Assistant ids are legal, and differ for any two names and base topics") {
  CHECK(rc::check([] {
    const auto text = rc::gen::container<std::string>(rc::gen::elementOf(std::string("_-/. 25fA\xe6")));
    std::map<std::string, std::pair<std::string, std::string>> seen;
    const std::string whole = *text;
    for (size_t cut = 0; cut <= whole.size(); ++cut) {
      for (const auto& pair : {std::pair(whole.substr(0, cut), whole.substr(cut)),
                               std::pair(whole.substr(0, cut % 3), whole.substr(cut, 3))}) {
        const std::string id = device_id(pair.first, pair.second);
        RC_ASSERT(std::all_of(id.begin(), id.end(), [](char c) { return std::isalnum(c) || c == '_' || c == '-'; }));
        RC_ASSERT(seen.try_emplace(id, pair).first->second == pair);
      }
    }
  }));
  // Users' entities hang on this spelling.
  CHECK(device_id("site/1", "a_b 泵") == "io2mqtt__site_2f1__a_5fb_20_e6_b3_b5");
}

TEST_CASE_FIXTURE(AnnouncerRig, "all is announced on each connect and birth, the gateway first, and noted only once") {
  start({announced_module("a", "T7004"), pump});
  CHECK(story() == "io2mqtt gateway, a, pump");
  const int writes = key_values.writes;
  announcer->connected(now += 1min);
  CHECK(story() == "io2mqtt gateway, a, pump");
  hear("online", true);
  hear("other");
  CHECK(story().empty());
  hear("online");
  hear("online");
  CHECK(story() == "io2mqtt gateway, a, pump");
  start({announced_module("a", "T7004"), pump});
  CHECK(story() == "io2mqtt gateway, a, pump");
  CHECK(key_values.writes == writes);
}

TEST_CASE_FIXTURE(AnnouncerRig, "a slow line is spared what the broker still has, and nothing else") {
  line_is_slow = true;
  std::string expected = "io2mqtt gateway, pump";
  SUBCASE("a fast line is not") { line_is_slow = false; }
  SUBCASE("a slow one is") { expected.clear(); }
  start({pump});
  drain();
  for (int session = 0; session < 2; ++session) {
    announcer->connected(now += 1min);
    announcer->broker_kept_messages();
    CHECK(story() == expected);
  }

  announcer->set_module(announced_module("pump", "N7222", {}, Availability::online, 8));
  CHECK(story() == "pump");
  announcer->received({pump_withdrawn.substr(1), ""}, now += 1min);
  CHECK(story() == "pump");
  hear("online");
  CHECK(story() == "io2mqtt gateway, pump");

  // The broker lost all, and a short session gave it the gateway's own topics but no discovery.
  announcer->connected(now += 1min);
  announcer->connected(now += 1min);
  CHECK(announcer->broker_kept_messages().empty());
  CHECK(story() == "io2mqtt gateway, pump");
}

TEST_CASE_FIXTURE(AnnouncerRig, "going offline sends no discovery, and a new serial number changes no entity") {
  start({pump});
  const Message first = drain().back();
  announcer->set_module(announced_module("pump", "N7222", {}, Availability::offline));
  announcer->set_module(announced_module("pump", "", {}, Availability::unknown));
  announcer->set_module(pump);
  CHECK(story().empty());
  announcer->set_module(announced_module("pump", "N7222", {}, Availability::online, 8));
  const Message second = drain().at(0);
  CHECK(Json::parse(second.payload)["device"]["serial_number"] == "8");
  CHECK(second.topic == first.topic);
  CHECK(components(second) == components(first));
}

TEST_CASE_FIXTURE(AnnouncerRig, "a module with a configured model is announced once, whether or not it answers") {
  start({announced_module("pump", "N7222", {}, Availability::unknown),
         announced_module("quiet", "T7004", {}, Availability::unknown)});
  announcer->delivered(next()->topic);
  CHECK_FALSE(announcer->next(now += 1s));
  announcer->set_module(pump);
  CHECK(announcer->due() <= now);
  CHECK(story() == "pump, quiet");
}

TEST_CASE_FIXTURE(AnnouncerRig, "a component is removed in two steps, seconds apart, also across a crash") {
  start({pump});
  drain();
  start({locked_pump});
  next();
  CHECK(components(*next())["do1-switch"] == Json{{"platform", "switch"}});

  start({locked_pump});
  announcer->delivered(next()->topic);
  const Message marked = *next();
  const TimePoint marked_at = now;
  CHECK(components(marked)["do1-button"] == Json{{"platform", "button"}});
  CHECK(components(marked)["do1-binary_sensor"]["name"] == "Relay 1");
  announcer->delivered(marked.topic);
  const auto rest = drain();
  REQUIRE(rest.size() == 1);
  CHECK(now - marked_at >= 3s);
  CHECK_FALSE(components(rest[0]).contains("do1-switch"));
}

TEST_CASE_FIXTURE(AnnouncerRig, "a module of unknown model keeps its device, and one that is gone loses it") {
  start({pump});
  drain();
  start({announced_module("pump", "", {}, Availability::offline)});
  CHECK(story() == "io2mqtt gateway");
  start({});
  CHECK(next()->payload.empty());
  announcer->connected(now += 1min);
  CHECK(story() == pump_withdrawn + ", io2mqtt gateway");
  start({});
  CHECK(story() == "io2mqtt gateway");
}

TEST_CASE_FIXTURE(AnnouncerRig, "a module that returns while its withdrawal is under way is announced again") {
  start({pump});
  drain();
  announcer->remove_module("pump");
  const Message withdrawal = *next();
  announcer->set_module(pump);
  SUBCASE("acknowledged at once") {
    announcer->delivered(withdrawal.topic);
    CHECK(story() == "pump");
  }
  SUBCASE("acknowledged late") {
    CHECK(story() == "pump");
    announcer->delivered(withdrawal.topic);
  }
  announcer->remove_module("pump");
  CHECK(story() == pump_withdrawn);
}

TEST_CASE_FIXTURE(AnnouncerRig, "removals wait while Home Assistant is stopped") {
  start({pump, announced_module("a", "T7004")});
  drain();
  hear("offline");
  announcer->remove_module("pump");
  announcer->set_module(announced_module("a", "N7222"));
  announcer->set_module(announced_module("new", "T7004"));
  CHECK(story() == "new");
  now += 1min;
  hear("online");
  CHECK(story() == pump_withdrawn + ", io2mqtt gateway, a, new, a");
}

TEST_CASE_FIXTURE(AnnouncerRig, "a device whose topic is cleared is announced again, ever more slowly") {
  start({pump, announced_module("a", "T7004")});
  const std::string topic = drain().back().topic;
  const auto wait_after_clearing = [&] {
    const TimePoint cleared = now;
    for (int entity = 0; entity < 73; ++entity) announcer->received({topic, ""}, now);
    CHECK(story() == "pump");
    return now - cleared;
  };
  for (const Duration wait : {3s, 6s, 12s, 24s, 48s, 96s, 192s, 384s, 600s, 600s}) CHECK(wait_after_clearing() == wait);
  now += 1h;
  CHECK(wait_after_clearing() == 3s);

  announcer->received({"homeassistant/device/other/config", ""}, now);
  CHECK(story().empty());
  announcer->remove_module("pump");
  announcer->received({topic, ""}, now);
  CHECK(story() == pump_withdrawn);
}

TEST_CASE_FIXTURE(AnnouncerRig, "a withdrawal is under way until it is answered, or cannot matter") {
  start({pump});
  drain();
  CHECK_FALSE(announcer->is_withdrawing());
  announcer->remove_module("pump");
  const std::string topic = next()->topic;
  CHECK(announcer->is_withdrawing());
  SUBCASE("acknowledged") { announcer->delivered(topic); }
  SUBCASE("refused") { announcer->refused(topic); }
  SUBCASE("the module is back") { announcer->set_module(pump); }
  SUBCASE("Home Assistant stops") { hear("offline"); }
  CHECK_FALSE(announcer->is_withdrawing());
}

TEST_CASE_FIXTURE(AnnouncerRig, "a label changes only the start of the names of a point's settings") {
  const PointOptions gate{.label = "Gate"};
  start({announced_module("pump", "N7282P", {{"do1", gate}, {"count1", gate}})});
  const Json all = components(drain().back());
  for (const std::string key : {"do#_power_on-switch", "do#_pulse_ms-number", "do#-button", "count#_filter_ms-number",
                                "count#_clear_on_read-switch"}) {
    const auto name = [&](const char* number) {
      return all[std::string(key).replace(key.find('#'), 1, number)]["name"].get<std::string>();
    };
    CHECK(name("1") == "Gate" + name("2").substr(name("2").find('2') + 1));
  }
}

TEST_CASE_FIXTURE(AnnouncerRig, "no entity of a built-in model lacks its Chinese name, and the ids are the same") {
  const auto announced = [&](const ModulePtr& module, Language language) {
    key_values.sections.clear();
    start({module}, {.language = language});
    const auto messages = drain();
    Json all = components(messages.at(0));
    all.update(components(messages.at(1)));
    return all;
  };
  for (const Profile& profile : builtin_catalog().profiles) {
    for (const bool labelled : {false, true}) {
      std::map<std::string, PointOptions> points;
      for (const Point& point : profile.points) {
        points[point.name].enabled = true;
        if (labelled && point.name.find('_') == std::string::npos) points[point.name].label = "X";
        if (point.name == "di1") points[point.name].device_class = "doorbell";
      }
      const ModulePtr module = announced_module("io", profile.model, points);
      const Json english = announced(module, Language::english);
      const Json chinese = announced(module, Language::chinese);
      for (const auto& entry : english.items()) {
        const std::string name = chinese[entry.key()]["name"];
        CHECK_MESSAGE(name.find_first_of("abcdefghijklmnopqrstuvwxyz") == std::string::npos, name);
        CHECK(chinese[entry.key()]["unique_id"] == entry.value()["unique_id"]);
      }
    }
  }
}

TEST_CASE_FIXTURE(AnnouncerRig, "other settings withdraw what the old ones announced") {
  start({pump});
  drain();
  const std::string withdrawn = "-homeassistant/device/io2mqtt__io2mqtt__gateway/config, " + pump_withdrawn;
  SUBCASE("switched off") {
    start({pump}, {.enabled = false});
    CHECK(announcer->subscriptions().empty());
    CHECK(story() == withdrawn);
    CHECK(key_values.bytes() == 0);
  }
  SUBCASE("a new prefix") {
    start({pump}, {.prefix = "ha"});
    CHECK(story() == withdrawn + ", io2mqtt gateway, pump");
  }
  SUBCASE("a new base topic") {
    start({pump}, {}, "barn");
    CHECK(story() == withdrawn + ", barn gateway, pump");
  }
}

TEST_CASE_FIXTURE(AnnouncerRig, "a device is withdrawn even if a crash lost the list of its components") {
  start({pump});
  drain();
  key_values.sections.erase("ha-components");
  start({});
  CHECK(story() == pump_withdrawn + ", io2mqtt gateway");
}

TEST_CASE_FIXTURE(AnnouncerRig, "a slow broker is given two messages at a time, and a silent one does not stop all") {
  start({announced_module("a", "T7004"), announced_module("b", "T7004"), pump});
  const Message first = *next();
  next();
  CHECK_FALSE(announcer->next(now += 5s));
  announcer->delivered(first.topic);
  CHECK(announcer->next(now));
  CHECK_FALSE(announcer->next(now += 1s));
  CHECK(story() == "pump");
}

TEST_CASE_FIXTURE(AnnouncerRig, "a fleet is announced at a steady pace, and its notes are small") {
  constexpr int fleet = 50;
  std::vector<ModulePtr> modules(fleet);
  for (int i = 0; i < fleet; ++i) modules[i] = announced_module("n7282p-" + std::to_string(i), "N7282P");
  start(modules);
  const TimePoint began = now;
  CHECK(drain().size() == fleet + 1);
  CHECK(now - began > fleet * 10ms);
  CHECK(now - began < fleet * 30ms);
  CHECK(key_values.bytes() < 2000 + fleet * 60);
}

}  // namespace
}  // namespace io2mqtt::mqtt::home_assistant
