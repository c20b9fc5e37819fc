#include "device/totals/counter_rule.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

namespace io2mqtt {
inline namespace device {
namespace {

constexpr double kRecentSeconds = 3;
constexpr double kDaySeconds = 86400;
constexpr double kUsualSeconds = 7 * kDaySeconds;

/// An explanation that adds more pulses than the other must be this many times as likely, and twice that on the word of
/// one input alone.
constexpr double kOddsToAddMore = 4.5;
/// The explanation that was not taken is reported from this chance on.
constexpr double kPlausible = 0.02;
/// In a short break a small wrap is believed unless a restart is this many times as likely.
constexpr double kOddsAgainstSmallWrap = 100;
constexpr double kShortBreakSeconds = 60;
constexpr double kSmallWrapPulses = 300;

// The chances of rare things.
constexpr double kActsAlone = 2e-5;      ///< One counter restarts while the others count on, or the reverse.
constexpr double kKeepsItsCount = 0.01;  ///< The same, for a count that stands exactly where it was.
constexpr double kUnseenRestart = 1e-3;  ///< The module restarts between two polls, and neither fails.
constexpr double kShortestRestartSeconds = 1.5;
constexpr double kStepsBack = 1e-4;    ///< A reading is false, and somewhat below the true one.
constexpr double kBeyondMaxHz = 1e-4;  ///< A count fits max_hz only with the margin.
constexpr double kImpossible = 1e-30;

/// A module that restarted has counted for some part of the break: none of it if it has only just got its power back.
struct PartOfBreak {
  double part;
  double chance;
};
constexpr std::array<PartOfBreak, 10> kPartsOfBreak{{{0, 0.36},
                                                     {0.003, 0.045},
                                                     {0.015, 0.055},
                                                     {0.05, 0.025},
                                                     {0.11, 0.035},
                                                     {0.2, 0.055},
                                                     {0.33, 0.075},
                                                     {0.5, 0.11},
                                                     {0.75, 0.13},
                                                     {1, 0.11}}};

/// A log-normal distribution whose mean is about `expected`, widened for small counts by their own scatter.
double chance_near(double pulses, double expected, double variance) {
  const double of_none = std::exp(-expected);
  if (pulses == 0) return of_none;
  variance += 1 / (expected + 1);
  const double distance = std::log((pulses + 1) / (expected + 1)) + std::min(variance, 0.25) / 2;
  return (1 - of_none) * std::exp(-distance * distance / (2 * variance)) /
         (std::sqrt(2 * std::numbers::pi * variance) * (pulses + 1));
}

/// The share of the chance that goes to counts near the recent rate, and to those near the usual one.
std::pair<double, double> trust_in_rates(const CounterCase& counter) {
  const double observed = counter.rate.observed_s;
  const double timed = counter.knows_time ? 0.98 : 0.7;
  const double recent = 0.5 / (1 + counter.seconds / 300) * observed / (observed + 1);
  return {timed * recent, timed * (1 - recent) * observed / (observed + 3600)};
}

/// The chance that the input gave exactly so many pulses in that many seconds.
double chance_of(const CounterCase& counter, uint64_t count, double seconds) {
  const auto pulses = static_cast<double>(count);
  const auto [recent, usual] = trust_in_rates(counter);
  // Use varies by about a quarter from day to day, and by more over a shorter time.
  const double spread = std::clamp(0.28 * std::pow(kDaySeconds / (seconds + 1), 0.4), 0.22, 1.5);
  const double variance = spread * spread * (1 + seconds / (counter.rate.observed_s + 3600));
  const auto near = [&](double hz, double its_variance) {
    // A counter that may have gone all the way round can show any count.
    const double turn = static_cast<double>(counter.highest) + 1;
    return chance_near(pulses, hz * seconds, its_variance) + (hz * seconds > turn ? 1 / turn : 0);
  };
  // An input may also do what it never did: stand still, or give a count of any size, each power of ten as likely.
  const double unforeseen = (count == 0 ? 0.3 : 0) + 0.06 / (pulses + 1);
  const double chance = recent * near(counter.rate.recent_hz, 0.1) + usual * near(counter.rate.usual_hz, variance) +
                        (1 - recent - usual) * unforeseen;
  return pulses > counter.most ? chance * kBeyondMaxHz : chance;
}

/// How likely a counter's reading is under each explanation.
struct Likelihoods {
  explicit Likelihoods(const CounterCase& counter) {
    if (counter.gain) counted_on = chance_of(counter, *counter.gain, counter.seconds);
    if (counter.raw < counter.base && counter.base - counter.raw < counter.raw) {
      false_reading = kStepsBack / static_cast<double>(counter.base - counter.raw);
    }
    for (size_t i = 0; i < kPartsOfBreak.size() && counter.may_restart; ++i) {
      by_part[i] = chance_of(counter, counter.raw, counter.seconds * kPartsOfBreak[i].part);
      restarted += by_part[i] * kPartsOfBreak[i].chance;
    }
  }

  double if_module_ran() const { return counted_on + kActsAlone * restarted + false_reading; }
  double if_module_restarted(double from_zero) const { return from_zero + kActsAlone * counted_on + false_reading; }

  double counted_on = 0;
  double restarted = 0;
  double false_reading = kImpossible;
  std::array<double, kPartsOfBreak.size()> by_part{};
};

/// An input's rising and falling edges are the same pulses, so their counters are one piece of evidence and not two.
bool count_the_same(const CounterCase& one, const CounterCase& other) {
  const auto close = [&](uint64_t a, uint64_t b) { return ((a - b + 1) & one.highest) <= 2; };
  return close(one.base, other.base) && close(one.raw, other.raw);
}

uint64_t pulses_if(const CounterCase& counter, Explanation explanation) {
  if (explanation == Explanation::false_reading) return 0;
  return explanation == Explanation::restarted ? counter.raw : counter.gain.value_or(0);
}

bool is_small_wrap(const CounterCase& counter) {
  return counter.wraps && counter.gain && counter.seconds <= kShortBreakSeconds &&
         static_cast<double>(*counter.gain) <= kSmallWrapPulses + 1.5 * counter.rate.recent_hz * counter.seconds;
}

/// What explains one counter best, given what its module did.
Explanation explain(const CounterCase& counter, const Likelihoods& likely, bool module_restarted) {
  double counted_on = likely.counted_on;
  double restarted = likely.restarted;
  if (module_restarted) {
    counted_on *= counter.gain == 0U ? kKeepsItsCount : kActsAlone;
  } else {
    restarted *= counter.wraps ? kActsAlone * kOddsToAddMore : kActsAlone / kOddsToAddMore;
  }
  if (likely.false_reading > std::max(counted_on, restarted)) return Explanation::false_reading;
  return restarted > counted_on ? Explanation::restarted : Explanation::counted_on;
}

/// What the explanation that was not taken would add, if it is plausible.
std::optional<uint64_t> find_alternative(const CounterCase& counter, const Likelihoods& likely,
                                         double module_restarted) {
  const double ran = (1 - module_restarted) / likely.if_module_ran();
  const double restarted = module_restarted / likely.if_module_restarted(likely.restarted);
  const uint64_t taken = pulses_if(counter, counter.verdict);
  if (counter.verdict == Explanation::restarted) {
    const bool plausible = likely.counted_on * (ran + restarted * kActsAlone) >= kPlausible;
    return plausible && counter.gain != taken ? counter.gain : std::nullopt;
  }
  if (likely.restarted * (restarted + ran * kActsAlone) >= kPlausible && counter.raw != taken) return counter.raw;

  // Whole turns of the counter are never added, since only the rate speaks for them.
  const auto [recent, usual] = trust_in_rates(counter);
  const double expected = (recent > usual ? counter.rate.recent_hz : counter.rate.usual_hz) * counter.seconds;
  const double turn = static_cast<double>(counter.highest) + 1;
  const double turns = std::round((std::min(expected, counter.most) - static_cast<double>(taken)) / turn);
  if (turns < 1 || counter.raw == counter.base || turns * turn > 0x1p62) return std::nullopt;
  return taken + static_cast<uint64_t>(turns * turn);
}

double chance_of_restart(std::span<const CounterCase> cases, double prior) {
  // For each part of the break: the odds of a restart at that moment against none. All counters share the moment.
  std::array<double, kPartsOfBreak.size()> log_odds{};
  for (auto counter = cases.begin(); counter != cases.end(); ++counter) {
    if (std::any_of(cases.begin(), counter, [&](const auto& other) { return count_the_same(*counter, other); })) {
      continue;
    }
    const Likelihoods likely(*counter);
    for (size_t i = 0; i < log_odds.size(); ++i) {
      log_odds[i] += std::log(likely.if_module_restarted(likely.by_part[i]) / likely.if_module_ran());
    }
  }
  double odds = 0;
  for (size_t i = 0; i < log_odds.size(); ++i) odds += kPartsOfBreak[i].chance * std::exp(std::min(log_odds[i], 600.0));
  return prior * odds / (prior * odds + 1 - prior);
}

}  // namespace

void learn_rate(PulseRate& rate, uint64_t pulses, double seconds) {
  if (seconds <= 0) return;
  const auto count = static_cast<double>(pulses);
  rate.recent_hz += (count - rate.recent_hz * seconds) / (std::min(rate.observed_s, kRecentSeconds) + seconds);
  rate.usual_hz += (count - rate.usual_hz * seconds) / (rate.observed_s + seconds);
  // Rounding must not leave a rate below 0, and a tiny one is slow to compute with.
  for (double* hz : {&rate.recent_hz, &rate.usual_hz}) *hz = *hz < 1e-12 ? 0 : *hz;
  rate.observed_s = std::min(rate.observed_s + seconds, kUsualSeconds);
}

double weigh_counters(std::span<CounterCase> cases, double prior) {
  const auto had_time = [](const CounterCase& counter) { return counter.seconds >= kShortestRestartSeconds; };
  if (prior == 0 && std::all_of(cases.begin(), cases.end(), had_time)) prior = kUnseenRestart;
  const double chance = chance_of_restart(cases, std::min(prior, 1 - 1e-6));

  const bool has_small_wrap = std::any_of(cases.begin(), cases.end(), is_small_wrap);
  // A count that began at 0 fits either explanation alike, so it is no second opinion.
  const auto has_count = [](const CounterCase& counter) { return counter.base != 0; };
  const auto first = std::find_if(cases.begin(), cases.end(), has_count);
  const auto is_second = [&](const CounterCase& other) { return has_count(other) && !count_the_same(*first, other); };
  const double odds = std::any_of(first, cases.end(), is_second) ? kOddsToAddMore : 2 * kOddsToAddMore;
  for (CounterCase& counter : cases) {
    const Likelihoods likely(counter);
    const Explanation if_restarted = explain(counter, likely, true);
    const Explanation if_running = explain(counter, likely, false);
    const bool restart_adds_more = pulses_if(counter, if_restarted) > pulses_if(counter, if_running);
    double odds_needed = restart_adds_more ? odds : 1 / odds;
    if (restart_adds_more ? has_small_wrap : is_small_wrap(counter)) odds_needed = kOddsAgainstSmallWrap;
    counter.verdict = chance > odds_needed * (1 - chance) ? if_restarted : if_running;
    counter.alternative = find_alternative(counter, likely, chance);
  }
  return chance;
}

bool is_worth_telling(const CounterCase& weighed) {
  if (weighed.verdict == Explanation::restarted || weighed.wraps || weighed.alternative > weighed.highest) return true;
  return weighed.seconds > kShortBreakSeconds && weighed.raw != weighed.base;
}

}  // namespace device
}  // namespace io2mqtt
