#include "device/values/trend.hpp"

#include <doctest/doctest.h>

#include <cmath>

namespace io2mqtt {
namespace {

struct TrendRig {
  void add(const Value& level, Availability availability = Availability::online) {
    now += kTrendStep;
    trend.add({std::make_shared<const ModuleStatus>(ModuleStatus{availability}),
               std::make_shared<const Reading>(Reading{{}, layout, {{0, true}, {1, level}}})},
              now);
  }

  std::shared_ptr<const Layout> layout = std::make_shared<const Layout>(
      make_layout({.points = {{.name = "door", .kind = Kind::input, .type = Type::boolean}, {.name = "level"}}}, {}));
  Trend trend;
  TimePoint now;
};

}  // namespace

TEST_CASE_FIXTURE(TrendRig, "a trend holds changes, nulls and outages, and nothing for values that stand still") {
  for (const Value& level : {Value(1.5), Value(1.5), Value(), Value(), Value(1.5)}) add(level);
  add(1.5, Availability::offline);
  CHECK(trend.points() == std::vector<std::string>{"level"});
  REQUIRE(trend.samples().size() == 4);
  CHECK(trend.samples()[0].values == std::vector{1.5});
  CHECK(std::isnan(trend.samples()[1].values.at(0)));
  CHECK(trend.samples()[2].from == TimePoint(5 * kTrendStep));
  CHECK(trend.samples()[3].values.empty());
}

TEST_CASE_FIXTURE(TrendRig, "a trend reaches back five minutes, and not past a change of scale") {
  for (int64_t level = 0; level < 1000; ++level) add(level);
  CHECK(trend.samples().front().from == now - kTrendLength);
  layout = std::make_shared<const Layout>(make_layout(*layout, {.points = {{"level", {.scale = 2}}}}));
  add(7.0);
  CHECK(trend.samples().size() == 1);
}

}  // namespace io2mqtt
