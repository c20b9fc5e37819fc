#include "web/routes.hpp"

#include <doctest/doctest.h>

#include "web/metrics.hpp"

namespace io2mqtt::web {
namespace {

struct HeldCommands {
  void post(const std::string& target, const std::string& body = "{}") {
    status = 0;
    routes.answer({.method = "POST", .target = target, .headers = {{"authorization", "Bearer secret"}}, .body = body},
                  [this](const Response& response) { status = response.status; });
  }

  int status = 0;  ///< Of the latest response.
  std::vector<IncomingCommand> held;
  Routes routes{{.token = "secret"},
                {.command = [this](IncomingCommand request) { held.push_back(std::move(request)); }}};
};

}  // namespace

TEST_CASE_FIXTURE(HeldCommands, "a command is passed on unchanged") {
  post("/api/modules/a%20%3Fb/set/do1", " not json\xff");
  post("/api/modules/$../set");
  REQUIRE(held.size() == 2);
  CHECK(held[0].module == "a ?b");
  CHECK(held[0].point == "do1");
  CHECK(held[0].payload == " not json\xff");
  CHECK(held[1].module == "..");
  CHECK_FALSE(held[1].point);
}

TEST_CASE_FIXTURE(HeldCommands, "only a confirmed command is a success") {
  for (size_t number = 0; number < kOutcomeCount; ++number) {
    const auto outcome = static_cast<Outcome>(number);
    post("/api/modules/a/set");
    CHECK(status == 0);
    held.back().reply({.outcome = outcome});
    CHECK((outcome == Outcome::ok ? status == 200 : status >= 400 && status != 500));
  }
}

TEST_CASE_FIXTURE(HeldCommands, "commands past the limit are refused until one is done") {
  for (long n = 0; n < kMaxWaitingCommands; ++n) post("/api/modules/a/set");
  post("/api/modules/a/set");
  CHECK(status == 429);
  CHECK(std::ssize(held) == kMaxWaitingCommands);
  held.back().reply({});
  held.pop_back();
  post("/api/modules/a/set");
  CHECK(std::ssize(held) == kMaxWaitingCommands);
}

TEST_CASE("the health check fails while a thread is stuck") {
  bool healthy = true;
  const Routes routes({}, {.healthy = [&healthy] { return healthy; }});
  const auto status = [&routes] {
    int seen = 0;
    routes.answer({.method = "GET", .target = "/healthz"},
                  [&seen](const Response& response) { seen = response.status; });
    return seen;
  };
  CHECK(status() == 200);
  healthy = false;
  CHECK(status() == 503);
}

TEST_CASE("the histogram is cumulative, and a name stays inside its label") {
  const std::vector modules{std::make_shared<Module>(ModuleSpec{.name = "a\"\\b\n"})};
  for (const Duration took : {Duration(500us), Duration(2ms), Duration(3s)}) modules[0]->stats.count_poll(took);
  const std::string text = metrics_text({}, modules);
  for (const char* line : {R"(_bucket{module="a\"\\b\n",le="0.001"} 1)", R"(_bucket{module="a\"\\b\n",le="0.0025"} 2)",
                           R"(_bucket{module="a\"\\b\n",le="1"} 2)", R"(_bucket{module="a\"\\b\n",le="+Inf"} 3)",
                           R"(_sum{module="a\"\\b\n"} 3.0025)", R"(_count{module="a\"\\b\n"} 3)"}) {
    CAPTURE(line);
    CHECK(text.find(std::string("\nio2mqtt_module_poll_duration_seconds") + line + "\n") != std::string::npos);
  }
}

}  // namespace io2mqtt::web
