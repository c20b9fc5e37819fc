// Measures how often an outage spoils a total, on simulated sites. docs/guarantees.md has the table that it prints.
#include <doctest/doctest.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <random>

#include "device/totals/counters.hpp"

namespace io2mqtt {
namespace {

enum class Meter : uint8_t { water_1, water_10, electricity, idle };

enum class Outage : uint8_t {
  network,
  power_cut,  ///< In half of them the power is back at any time in the outage, and in half just before its end.
  flicker,    ///< The power is back at once, and the network is not.
};

struct SimulatedSite {
  const char* name;
  std::vector<Meter> meters;
};

/// Shares of the outages, in percent.
struct Spoiled {
  double wrong = 0;
  double invented = 0;
  double silent = 0;     ///< Wrong, and no event said `uncertain`.
  double uncertain = 0;  ///< An event said so.
};

class OutageSimulation {
 public:
  explicit OutageSimulation(const SimulatedSite& site) : meters_(site.meters), points_(meters_.size()) {
    for (size_t i = 0; i < points_.size(); ++i) {
      points_[i].name = fmt::format("count{}", i);
      pointers_.push_back(&points_[i]);
    }
  }

  Spoiled run(int hours, Outage kind, int outages) {
    Spoiled spoiled;
    for (int outage = 0; outage < outages; ++outage) {
      if (outage % kOutagesPerWeek == 0) live_a_week();
      const Spoiled one = suffer(hours, kind);
      for (const auto share : {&Spoiled::wrong, &Spoiled::invented, &Spoiled::silent, &Spoiled::uncertain}) {
        spoiled.*share += one.*share * 100 / outages;
      }
    }
    return spoiled;
  }

 private:
  static constexpr int kWeek = 7 * 24;
  static constexpr int kHours = kWeek + 30 * 24;
  static constexpr int kOutagesPerWeek = 200;
  static constexpr uint64_t kTurn = 65536;

  double uniform() { return std::uniform_real_distribution<double>()(random_); }
  double about_one(double spread) { return std::lognormal_distribution<double>(-spread * spread / 2, spread)(random_); }

  /// The pulses that a meter has given by the end of each hour. Use is nine times as high by day as by night.
  std::vector<double> make_use(Meter meter) {
    std::vector<double> sums(kHours + 1);
    double day = 1;
    for (int hour = 0; hour < kHours && meter != Meter::idle; ++hour) {
      if (hour % 24 == 0) day = about_one(meter == Meter::electricity ? 0.2 : 0.25);
      const double share = day * (1 - 0.8 * std::cos((hour - 3) * std::numbers::pi / 12)) / 24;
      double pulses = 0;
      if (meter == Meter::electricity) {
        pulses = 10000 * share * about_one(0.5);
      } else {
        // 500 litres a day, in 40 draws of very different sizes.
        for (int draws = std::poisson_distribution<int>(40 * share)(random_); draws > 0; --draws) {
          pulses += 12.5 * about_one(1) * (meter == Meter::water_10 ? 10 : 1);
        }
      }
      sums[hour + 1] = sums[hour] + pulses;
    }
    return sums;
  }

  uint64_t pulses_by(size_t meter, double hour) const {
    const std::vector<double>& sums = use_[meter];
    const auto whole = static_cast<size_t>(hour);
    return static_cast<uint64_t>(std::lerp(sums[whole], sums[whole + 1], hour - static_cast<double>(whole)));
  }

  static Instant after(Duration span) { return {TimePoint(1h) + span, WallTime(400000h) + span}; }

  /// New meters, and what the gateway knows of them after a week.
  void live_a_week() {
    use_.clear();
    for (const Meter meter : meters_) use_.push_back(make_use(meter));
    Counters counters(pointers_, {});
    std::vector<CounterSample> samples(meters_.size());
    for (int hour = 0; hour <= kWeek; ++hour) {
      for (size_t i = 0; i < samples.size(); ++i) samples[i].raw = pulses_by(i, hour) % kTurn;
      counters.update(samples, after(hour * 1h));
    }
    counters.save(memory_);
  }

  /// One outage, which begins at any hour and with any counts.
  Spoiled suffer(int hours, Outage kind) {
    const double start = kWeek + uniform() * (kHours - kWeek - hours - 1);
    const double end = start + hours;
    double powered = start;
    if (kind == Outage::power_cut) powered = uniform() < 0.5 ? start + uniform() * hours : end - 1.0 / 60;

    std::vector<CounterSample> samples(meters_.size());
    std::vector<uint64_t> truth(meters_.size());
    for (size_t i = 0; i < meters_.size(); ++i) {
      const bool is_idle = meters_[i] == Meter::idle;
      const uint64_t base = is_idle ? static_cast<uint64_t>(std::pow(kTurn, uniform())) : random_() % kTurn;
      CounterMemory& kept = memory_.counters[points_[i].name];
      kept = {.total = 0, .base = base, .rate = kept.rate, .read_at = kept.read_at, .read_on = kept.read_on};
      truth[i] = pulses_by(i, end) - pulses_by(i, powered);
      samples[i].raw = (truth[i] + (kind == Outage::network ? base : 0)) % kTurn;
    }

    Counters counters(pointers_, memory_);
    Spoiled spoiled;
    for (const Duration wait : {0s, 6s}) {
      for (const CounterStep& step : counters.update(samples, after((kWeek + hours) * 1h + wait))) {
        if (step.alternative) spoiled.uncertain = 1;
      }
    }
    for (size_t i = 0; i < meters_.size(); ++i) {
      const uint64_t total = counters.total(i).value().pulses;
      if (total != truth[i]) spoiled.wrong = 1;
      if (total > truth[i]) spoiled.invented = 1;
    }
    spoiled.silent = spoiled.wrong * (1 - spoiled.uncertain);
    return spoiled;
  }

  std::vector<Meter> meters_;
  std::vector<Point> points_;
  std::vector<const Point*> pointers_;
  std::vector<std::vector<double>> use_;
  ModuleMemory memory_;
  std::mt19937_64 random_{1};
};

using enum Meter;
const SimulatedSite kWaterAlone{"Water, 10 a litre", {water_10}};
const SimulatedSite kElectricityAlone{"Electricity", {electricity}};
const SimulatedSite kTwoMeters{"Water, 10 a litre, and electricity", {water_10, electricity}};
const SimulatedSite kTwoMetersAndIdle{"The same two, and an idle counter", {water_10, electricity, idle}};

TEST_CASE("a day's outage seldom spoils a total, more seldom invents pulses, and is hardly ever wrong in silence") {
  constexpr int kOutages = 10000;
  for (const Outage kind : {Outage::network, Outage::power_cut}) {
    CAPTURE(kind);
    CHECK(OutageSimulation(kTwoMetersAndIdle).run(24, kind, kOutages).wrong < 0.05);
    const Spoiled two = OutageSimulation(kTwoMeters).run(24, kind, kOutages);
    CHECK(two.wrong < 1.3);
    CHECK(two.invented < 0.1);
    const Spoiled one = OutageSimulation(kElectricityAlone).run(24, kind, kOutages);
    CHECK(one.invented < 0.1);
    CHECK(one.silent < 0.1);
  }
}

TEST_CASE("table of outages" * doctest::skip()) {
  constexpr int kOutages = 100000;
  for (const SimulatedSite& site : std::vector<SimulatedSite>{
           {"Water, 1 a litre", {water_1}},
           kWaterAlone,
           kElectricityAlone,
           {"Electricity, and an idle counter", {electricity, idle}},
           {"Water, 1 a litre, and electricity", {water_1, electricity}},
           kTwoMeters,
           kTwoMetersAndIdle,
           {"Two electricity meters", {electricity, electricity}},
           {"Four meters", {water_1, water_10, electricity, electricity}},
           {"Eight meters", {water_1, water_1, water_10, water_10, water_10, electricity, electricity, electricity}}}) {
    fmt::print("| {} ", site.name);
    std::array<Spoiled, 2> day;
    for (const int hours : {1, 6, 24, 72}) {
      const std::array spoiled{OutageSimulation(site).run(hours, Outage::network, kOutages),
                               OutageSimulation(site).run(hours, Outage::power_cut, kOutages)};
      fmt::print("| {:.2f} / {:.2f} ", spoiled[0].wrong, spoiled[1].wrong);
      if (hours == 24) day = spoiled;
    }
    CHECK(std::max(day[0].invented, day[1].invented) < 0.1);
    for (const auto share : {&Spoiled::invented, &Spoiled::silent, &Spoiled::uncertain}) {
      fmt::print("| {:.2f} / {:.2f} ", day[0].*share, day[1].*share);
    }
    fmt::print("| {:.2f} |\n", OutageSimulation(site).run(24, Outage::flicker, kOutages).invented);
  }
}

}  // namespace
}  // namespace io2mqtt
