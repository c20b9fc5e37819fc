#include "mqtt/publish/retained_topics.hpp"

#include <doctest/doctest.h>

#include "mqtt/publish/gateway_topics.hpp"

namespace io2mqtt::mqtt::publish {
namespace {

class StemKeyValueStore : public KeyValueStore {
 public:
  std::map<std::string, std::string> notes(const std::string&) const override { return stems; }
  void write_note(const std::string&, const std::string& key, const std::string& text) override { stems[key] = text; }
  void erase_note(const std::string&, const std::string& key) override { stems.erase(key); }

  std::map<std::string, std::string> stems;
};

struct RetainedRig {
  StemKeyValueStore key_values;
  std::vector<Outgoing> sent;
  RetainedTopics retained{Topics("io"), key_values, [this](Outgoing message) { sent.push_back(std::move(message)); }};

  ModulePtr add(const std::string& name, Availability availability) {
    auto module = std::make_shared<Module>(ModuleSpec{.name = name});
    retained.set_module(module);
    turn(*module, availability);
    return module;
  }

  void turn(Module& module, Availability availability) {
    const ModuleStatus status{availability, availability == Availability::offline ? "no reply" : ""};
    module.update({std::make_shared<ModuleStatus>(status), std::make_shared<Reading>(), std::make_shared<Reading>()});
    retained.module_changed(module.spec.name);
  }

  void read(Module& module) {
    ModuleSnapshot snapshot = module.snapshot();
    snapshot.state = std::make_shared<Reading>();
    module.update(snapshot);
    retained.module_changed(module.spec.name);
  }

  /// The topics of all that is due, with a "-" before those that are cleared.
  std::string drain() {
    while (retained.send_live() || retained.send_bulk()) {
    }
    std::string topics;
    for (const Outgoing& each : std::exchange(sent, {})) {
      topics += (topics.empty() ? "" : " ") + std::string(each.message.payload.empty() ? "-" : "") + each.message.topic;
      if (each.done) each.done(true);
    }
    return topics;
  }
};

}  // namespace

TEST_CASE_FIXTURE(RetainedRig, "online comes last, offline first, and unknown never") {
  const ModulePtr module = add("a", Availability::unknown);
  CHECK(drain() == "");
  turn(*module, Availability::online);
  CHECK(drain() == "io/a/info io/a/settings io/a/state io/a/availability");
  turn(*module, Availability::offline);
  CHECK(drain() == "io/a/availability io/a/info io/a/settings");
  retained.send_all_again();
  CHECK(drain() == "io/a/availability io/a/info io/a/settings");
}

TEST_CASE_FIXTURE(RetainedRig, "state is coalesced, and a replaced module repeats neither info nor availability") {
  const ModulePtr module = add("a", Availability::online);
  drain();
  for (int i = 0; i < 10; ++i) read(*module);
  CHECK(drain() == "io/a/state");
  add("a", Availability::online);
  CHECK(drain() == "io/a/settings io/a/state");
  read(*module);
  CHECK(drain() == "");
}

TEST_CASE_FIXTURE(RetainedRig, "a change overtakes the republishing of a fleet") {
  std::vector<ModulePtr> fleet(100);
  for (size_t i = 0; i < fleet.size(); ++i) fleet[i] = add(std::to_string(i), Availability::online);
  drain();
  retained.send_all_again();
  read(*fleet[50]);
  CHECK(drain().starts_with("io/50/info io/50/settings io/50/state io/50/availability"));
}

TEST_CASE_FIXTURE(RetainedRig, "what is gone is cleared, and forgotten only when the broker has that") {
  key_values.stems["io/bus/old"] = "bus";
  add("a", Availability::online);
  retained.remove_module("a");
  retained.send_all_again();
  while (retained.send_bulk()) {
  }
  sent.clear();
  CHECK(key_values.stems.size() == 3);
  retained.send_all_again();
  CHECK(drain() == "-io/a/availability -io/a/state -io/a/settings -io/a/info -io/bus/old/status");
  CHECK(key_values.stems.size() == 1);
}

TEST_CASE_FIXTURE(RetainedRig, "a module that returns before it was cleared is not cleared") {
  add("a", Availability::online);
  drain();
  retained.remove_module("a");
  add("a", Availability::online);
  CHECK(drain() == "io/a/info io/a/settings io/a/state io/a/availability");
}

TEST_CASE_FIXTURE(RetainedRig, "a bus's status is sent when it differs") {
  retained.set_bus({.name = "line"});
  CHECK(drain() == "io/bus/line/status");
  retained.set_bus({.name = "line"});
  CHECK(drain() == "");
  retained.set_bus({.name = "line", .open = true});
  CHECK(drain() == "io/bus/line/status");
}

TEST_CASE("a copy of our disk image is another gateway, until it is no longer heard") {
  const std::string own = R"({"instance":"a","started":"monday"})";
  size_t infos = 0;
  GatewayTopics gateway_topics(
      {}, [&] { return std::optional(own); }, [&](const Outgoing& sent) { infos += sent.message.payload == own; });
  const TimePoint start{1000s};
  gateway_topics.connected(start);
  gateway_topics.send_due(true, start);
  gateway_topics.received({"io2mqtt/gateway/info", R"({"instance":"a","started":"monday","more":1})"}, start);
  gateway_topics.received({"io2mqtt/gateway/info", std::string(60'000, '[')}, start);
  gateway_topics.send_due(true, start + 20s);
  CHECK(gateway_topics.conflict().empty());
  CHECK(infos == 1);

  gateway_topics.received({"io2mqtt/gateway/info", R"({"instance":"a","started":"tuesday"})"}, start + 20s);
  CHECK_FALSE(gateway_topics.conflict().empty());
  gateway_topics.send_due(true, start + 21s);
  gateway_topics.send_due(true, start + 31s);
  CHECK(infos == 3);
  gateway_topics.send_due(true, start + 60s);
  CHECK(gateway_topics.conflict().empty());
}

}  // namespace io2mqtt::mqtt::publish
