#include "mqtt/publish/retained_topics.hpp"

#include <doctest/doctest.h>

#include "mqtt/publish/dot_check.hpp"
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
  TimePoint now{1000s};
  StemKeyValueStore key_values;
  std::vector<Outgoing> sent;
  RetainedTopics retained{Topics("io"), key_values, [this](Outgoing message) { sent.push_back(std::move(message)); }};

  ModulePtr add(const std::string& name, Availability availability, Millis min_interval = 0ms) {
    auto module = std::make_shared<Module>(ModuleSpec{.name = name, .timing = {.min_interval = min_interval}});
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
    while (retained.send_live(now) || retained.send_bulk(now)) {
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
  retained.send_all_again(now);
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
  retained.send_all_again(now);
  read(*fleet[50]);
  CHECK(drain().starts_with("io/50/info io/50/settings io/50/state io/50/availability"));
}

TEST_CASE_FIXTURE(RetainedRig, "what is gone is cleared, and forgotten only when the broker has that") {
  key_values.stems["io/bus/old"] = "bus";
  add("a", Availability::online);
  retained.remove_module("a");
  retained.send_all_again(now);
  while (retained.send_bulk(now)) {
  }
  sent.clear();
  CHECK(key_values.stems.size() == 3);
  retained.send_all_again(now);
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

TEST_CASE_FIXTURE(RetainedRig, "states keep their least interval, and the last change follows") {
  const ModulePtr module = add("a", Availability::online, 1000ms);
  drain();
  now += 300ms;
  for (int i = 0; i < 3; ++i) {
    read(*module);
    CHECK(drain() == "");
  }
  CHECK(retained.live_due() == now + 700ms);
  SUBCASE("when the interval is over") {
    now += 700ms;
    CHECK(drain() == "io/a/state");
  }
  SUBCASE("ahead of a command's result") {
    retained.send_now("a", now);
    CHECK(drain() == "io/a/state");
  }
  SUBCASE("for a get") {
    retained.request("a", false);
    read(*module);
    CHECK(drain() == "io/a/state");
  }
  SUBCASE("at a stop") {
    retained.release_all();
    CHECK(drain() == "io/a/state");
  }
  CHECK(retained.live_due() == TimePoint::max());
  retained.send_now("a", now);
  retained.release("a");
  read(*module);
  CHECK(drain() == "");
  turn(*module, Availability::offline);
  CHECK(drain() == "io/a/state io/a/availability io/a/info io/a/settings");
  turn(*module, Availability::online);
  CHECK(drain() == "io/a/info io/a/settings io/a/state io/a/availability");
  read(*module);
  drain();
  retained.remove_module("a");
  CHECK(retained.live_due() == TimePoint::max());
}

TEST_CASE_FIXTURE(RetainedRig, "the gateway is not online over what an earlier run left for a module") {
  const ModulePtr quick = add("quick", Availability::unknown);
  add("dead", Availability::unknown);
  retained.send_all_again(now);
  CHECK(drain() == "");
  CHECK(retained.progress() == Progress::complete);
  retained.set_has_old_topics(true);
  turn(*quick, Availability::online);
  drain();
  CHECK(retained.progress() == Progress::outdated);

  size_t onlines = 0;
  GatewayTopics gateway(
      {}, [] { return std::nullopt; }, [&](const Outgoing& each) { onlines += each.message.payload == "online"; });
  gateway.connected(now);
  now += 1min;
  gateway.send_due(retained.progress(), now);
  CHECK(onlines == 0);
  REQUIRE(retained.send_bulk(now));
  CHECK(sent.at(0).message.payload == "offline");
  CHECK(drain() == "io/dead/availability");
  gateway.send_due(retained.progress(), now);
  CHECK(onlines == 1);
}

TEST_CASE_FIXTURE(RetainedRig, "the store tells that an earlier run has published") {
  CHECK(retained.progress() == Progress::complete);
  RetainedTopics next_run(Topics("io"), key_values, [](const Outgoing&) {});
  next_run.set_module(std::make_shared<Module>(ModuleSpec{.name = "a"}));
  next_run.send_all_again(now);
  CHECK(next_run.progress() == Progress::outdated);
}

TEST_CASE_FIXTURE(RetainedRig, "without retained messages, what a newcomer needs is sent again") {
  add("a", Availability::online);
  drain();
  retained.repeat(false);
  CHECK(drain() == "io/a/availability");
  retained.repeat(true);
  CHECK(drain() == "io/a/settings io/a/state io/a/availability");
  retained.request("a", true);
  CHECK(drain() == "io/a/info io/a/availability");
}

TEST_CASE("a dot is a problem only on a broker that takes it for a slash") {
  DotCheck check("io");
  check.set_names({"hall"});
  CHECK_FALSE(check.take_probe());
  check.set_names({"hall", "hall.2", "hall.1"});
  CHECK(check.take_probe()->topic == "io/gateway/probe.dot");
  CHECK_FALSE(check.take_probe());
  CHECK(check.problem() == "");
  CHECK(check.received({*check.filter()}));
  CHECK(check.problem().find(R"("hall.1" and 1 more)") != std::string::npos);

  DotCheck base("site.a");
  CHECK(base.received({"site/a/gateway/probe/dot"}));
  CHECK(base.problem().find("mqtt.base_topic") != std::string::npos);
}

TEST_CASE("a copy of our disk image is another gateway, until it is no longer heard") {
  const std::string own = R"({"instance":"a","started":"monday"})";
  size_t infos = 0;
  GatewayTopics gateway_topics(
      {}, [&] { return std::optional(own); }, [&](const Outgoing& sent) { infos += sent.message.payload == own; });
  const TimePoint start{1000s};
  gateway_topics.connected(start);
  gateway_topics.send_due(Progress::complete, start);
  gateway_topics.received({"io2mqtt/gateway/info", R"({"instance":"a","started":"monday","more":1})"}, start);
  gateway_topics.received({"io2mqtt/gateway/info", std::string(60'000, '[')}, start);
  gateway_topics.send_due(Progress::complete, start + 20s);
  CHECK(gateway_topics.conflict().empty());
  CHECK(infos == 1);

  gateway_topics.received({"io2mqtt/gateway/info", R"({"instance":"a","started":"tuesday"})"}, start + 20s);
  CHECK_FALSE(gateway_topics.conflict().empty());
  gateway_topics.send_due(Progress::complete, start + 21s);
  gateway_topics.send_due(Progress::complete, start + 31s);
  CHECK(infos == 3);
  gateway_topics.send_due(Progress::complete, start + 60s);
  CHECK(gateway_topics.conflict().empty());
}

}  // namespace io2mqtt::mqtt::publish
