#include "service/repeats.hpp"

#include <doctest/doctest.h>

namespace io2mqtt::service {

TEST_CASE("a repeat within a minute gets the first result, also while that is still to come") {
  const auto key = [](const char* payload) { return Repeats::key_of("pump", parse_command(payload, {}).value()); };
  const auto first = key(R"({"id": "a", "do1": "TOGGLE", "do2": true})");
  Repeats repeats;
  std::vector<std::string> answers;
  const Repeats::Reply reply = [&](const Result& result) { answers.push_back(result.message); };
  const TimePoint start(1h);

  CHECK(repeats.begin(first, reply, start));
  CHECK_FALSE(repeats.begin(key(R"({"do2":true,"do1":"TOGGLE","id":"a"})"), reply, start + 1s));
  CHECK(answers.empty());
  repeats.finish(first, {.message = "first"});
  CHECK_FALSE(repeats.begin(first, reply, start + 60s));
  CHECK(answers == std::vector<std::string>(3, "first"));

  CHECK(repeats.begin(key(R"({"id": "a", "do1": "TOGGLE"})"), reply, start + 60s));
  CHECK(repeats.begin(key(R"({"id": "b", "do1": "TOGGLE", "do2": true})"), reply, start + 60s));
  CHECK(repeats.begin(first, reply, start + 61s));
}

}  // namespace io2mqtt::service
