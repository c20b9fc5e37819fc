// The filters of an input: Debounce and Button.
#include "device/signals/button.hpp"

#include <doctest/doctest.h>
#include <rapidcheck.h>

#include <algorithm>
#include <random>
#include <string>

#include "device/signals/debounce.hpp"

namespace io2mqtt {
namespace {

/// One character for each poll of 100 ms: '_' is off, '#' on, '?' null, and '!' on after an outage. A digit is off,
/// with that many whole presses since the poll before.
std::vector<Sample> polls_of(std::string_view levels) {
  std::vector<Sample> samples;
  std::optional<bool> before;
  for (const char level : levels) {
    Sample& sample = samples.emplace_back();
    if (samples.size() > 1 && level != '!') sample.gap = 100ms;
    if (level == '?') continue;
    const bool is_on = level == '#' || level == '!';
    const uint64_t presses = level >= '1' && level <= '9' ? level - '0' : 0;
    sample.value = is_on ? 1 : 0;
    sample.rises = presses + (before == false && is_on ? 1 : 0);
    sample.falls = presses + (before == true && !is_on ? 1 : 0);
    before = is_on;
  }
  return samples;
}

/// The first letter of each gesture and the poll that gave it, as in "s5 l17".
std::string gestures_of(const std::vector<Sample>& samples, GestureTimes times = {}) {
  Button button(times);
  std::string text;
  for (size_t poll = 0; poll < samples.size(); ++poll) {
    for (const Gesture gesture : button.take(samples[poll])) {
      text += (text.empty() ? "" : " ") + (kGestureNames.at(static_cast<size_t>(gesture))[0] + std::to_string(poll));
    }
  }
  return text;
}

std::string debounced(std::string_view levels) {
  Debounce debounce(200ms);
  std::string text;
  for (const Sample& sample : polls_of(levels)) {
    const auto level = debounce.take(sample).level();
    text += !level ? '?' : *level ? '#' : '_';
  }
  return text;
}

}  // namespace

TEST_CASE("a short press comes once no second can follow, a long one while it is held, a double one at once") {
  CHECK(gestures_of(polls_of("_##______")) == "s6");
  CHECK(gestures_of(polls_of("_##______"), {.double_press = 0ms}) == "s3");
  CHECK(gestures_of(polls_of("_###############_____")) == "l11");
  CHECK(gestures_of(polls_of("_#__#_______")) == "d4");
  CHECK(gestures_of(polls_of("_#__###############_____")) == "d4");
  CHECK(gestures_of(polls_of("_#____#_____")) == "s5 s10");
}

TEST_CASE("presses between two polls are told from the module's counters") {
  CHECK(gestures_of(polls_of("_1____")) == "s4");
  CHECK(gestures_of(polls_of("_2____")) == "d1");
  CHECK(gestures_of(polls_of("_1_1____")) == "d3");
  CHECK(gestures_of(polls_of("_2____"), {.double_press = 0ms}) == "s1 s1");
  CHECK(gestures_of(polls_of("_9____")).empty());
}

TEST_CASE("a press whose start or end was not seen is no gesture") {
  for (const char* levels :
       {"###############_____", "##_____", "_!##############_____", "_#!_____", "_#?_____", "_?#_____"}) {
    CHECK_MESSAGE(gestures_of(polls_of(levels)).empty(), levels);
  }
  for (const char* levels : {"_#_#_____", "_##______"}) {
    auto lost_reply = polls_of(levels);
    lost_reply[3].gap = 1100ms;
    CHECK_MESSAGE(gestures_of(lost_reply).empty(), levels);
  }
  auto late = polls_of("_1_____");
  late[1].are_edges_late = true;
  CHECK(gestures_of(late).empty());
}

TEST_CASE("a finger's gestures are told rightly, also where the counters run a poll ahead of the level or behind it") {
  CHECK(rc::check([](uint32_t seed) {
    std::mt19937 random(seed);
    const auto polls = [&](char level, size_t least, size_t most) {
      return std::string(std::uniform_int_distribution(least, most)(random), level);
    };
    std::string levels = "___";
    std::string meant;
    for (int count = 0; count < 12; ++count) {
      meant += "sld"[random() % 3];
      levels += meant.back() == 'l' ? polls('#', 13, 30) : polls('#', 2, 8);
      if (meant.back() == 'd') levels += polls('_', 1, 2) + polls('#', 2, 8);
      levels += polls('_', 6, 12);
    }
    const auto exact = polls_of(levels);
    auto samples = exact;
    const size_t shift = seed % 3;
    for (size_t poll = 1; poll + 1 < samples.size(); ++poll) {
      samples[poll].rises = exact[poll + shift - 1].rises;
      samples[poll].falls = exact[poll + shift - 1].falls;
    }
    std::string told = gestures_of(samples);
    std::erase_if(told, [](char letter) { return letter < 'a'; });
    RC_ASSERT(told == meant);
  }));
}

TEST_CASE("a debounced level counts once it has lasted") {
  CHECK(debounced("__#_##_####_#____") == "_________######__");
  CHECK(debounced("#__") == "###");
  CHECK(debounced("#__1___") == "#####__");
  CHECK(debounced("__?#_") == "__?__");
  CHECK(debounced("__#!##") == "_____#");
}

TEST_CASE("a debounced input's edges alternate, and each follows a level that has lasted") {
  CHECK(rc::check([](const std::vector<bool>& bits) {
    std::string levels = "_";
    for (const bool bit : bits) levels += bit ? '#' : '_';
    Debounce debounce(200ms);
    bool is_on = false;
    size_t poll = 0;
    for (const Sample& sample : polls_of(levels)) {
      const Sample out = debounce.take(sample);
      const bool has_lasted = poll >= 2 && levels.substr(poll - 2, 3) == std::string(3, is_on ? '_' : '#');
      RC_ASSERT(out.rises == (has_lasted && !is_on ? 1U : 0U));
      RC_ASSERT(out.falls == (has_lasted && is_on ? 1U : 0U));
      is_on = is_on != has_lasted;
      RC_ASSERT(out.level() == is_on);
      ++poll;
    }
  }));
}

}  // namespace io2mqtt
