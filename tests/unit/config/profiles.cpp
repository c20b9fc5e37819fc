#include <set>

#include "config/profiles/catalog.hpp"
#include "config/support.hpp"
#include "device/values/read_plan.hpp"

namespace io2mqtt::config {
namespace {

std::string profile_text(std::string_view points, std::string_view keys = R"("model": "m")") {
  return fmt::format(R"({{{}, "points": [{}]}})", keys, points);
}

std::string point_text(std::string_view kind, std::string_view table, std::string_view keys,
                       std::string_view name = "p") {
  return fmt::format(R"({{"name": "{}", "kind": "{}", "table": "{}", "address": 10, {}}},)", name, kind, table, keys);
}

std::vector<Point> points_in(std::string_view points) {
  Report report("p.json");
  const auto profile = read_profile(profile_text(points), report);
  REQUIRE_MESSAGE(report.count() == 0, joined(report.lines()));
  return profile.value_or(Profile()).points;
}

void bad_profile(std::string_view points, std::string_view part, std::string_view keys = R"("model": "m")") {
  Report report("p.json");
  read_profile(profile_text(points, keys), report);
  check_only(report.lines(), part);
}

TEST_CASE("the NKWOD profiles cover every I/O register, in one request for each table") {
  const std::map<std::string, int> last{
      {"N7222", 109}, {"N7222W", 111}, {"T7004", 111}, {"N7282P", 193}, {"NA7348V", 163}};
  for (const auto& known : last) {
    const Profile& profile = *builtin_catalog().by_model(known.first);
    CAPTURE(profile.model);
    std::set<int> covered;
    std::vector<Block> state;
    for (const Point& point : profile.points) {
      for (int at = point.address; at < block_of(point).end(); ++at) covered.insert(at);
      if (point.enabled && point.kind != Kind::setting) state.push_back(block_of(point));
      CHECK(point.label != point.name);
    }
    CHECK(profile.identity == profile.model);
    CHECK(*covered.begin() == 100);
    CHECK(*covered.rbegin() == last.at(profile.model));
    CHECK(covered.size() == last.at(profile.model) - 99);
    std::sort(state.begin(), state.end());
    CHECK(ReadPlan(state, {profile.max_gap, profile.max_read}).reads().size() == 1);
  }
}

TEST_CASE("a point's keys reach its fields") {
  const auto points = points_in(R"({"name": "p", "kind": "Setting", "table": "input", "address": "0x64", "type": "I32",
      "order": "cdab", "write_table": "holding", "label": "P", "unit": "V", "device_class": "voltage", "scale": 2,
      "offset": 3, "deadband": 4, "min": 5, "max": 6, "enabled": false})");
  CHECK(points.at(0) == Point{.name = "p",
                              .kind = Kind::setting,
                              .table = Table::input,
                              .address = 100,
                              .type = Type::i32,
                              .order = Order::cdab,
                              .write_table = Table::holding,
                              .label = "P",
                              .unit = "V",
                              .device_class = "voltage",
                              .scale = 2,
                              .offset = 3,
                              .deadband = 4,
                              .min = 5,
                              .max = 6,
                              .enabled = false,
                              .writable = true});
}

TEST_CASE("kind and table settle the type, and whether a point is writable") {
  const auto is = [](std::string_view kind, std::string_view table, std::string_view keys, Type type, bool writable) {
    const Point point = points_in(point_text(kind, table, keys)).at(0);
    return point.type == type && point.writable == writable;
  };
  CHECK(is("di", "holding", "", Type::boolean, false));
  CHECK(is("do", "holding", "", Type::boolean, true));
  CHECK(is("do", "discrete", "", Type::boolean, false));
  CHECK(is("value", "coil", "", Type::boolean, false));
  CHECK(is("value", "holding", "", Type::u16, false));
  CHECK(is("value", "input", R"("type": "u16", "bit": 15)", Type::boolean, false));
  CHECK(is("setting", "holding", "", Type::u16, true));
  CHECK(is("setting", "input", "", Type::u16, false));
  CHECK(is("counter", "input", R"("type": "u64")", Type::u64, true));
}

TEST_CASE("an entry with a count steps through addresses, or bits") {
  const auto third = [](std::string_view keys) {
    const Point point = points_in(point_text("value", "input", fmt::format(R"("count": 3, {})", keys), "p{n}")).at(2);
    return fmt::format("{} {} {} {}", point.name, point.label, point.address, point.bit.value_or(99));
  };
  CHECK(third(R"("type": "f32", "label": "L{n}/{n}")") == "p3 L3/3 14 99");
  CHECK(third(R"("step": 100)") == "p3 p3 210 99");
  CHECK(third(R"("bit": 14)") == "p3 p3 11 0");
  CHECK(third(R"("bit": 14, "step": 1)") == "p3 p3 12 14");
}

TEST_CASE("mistakes in a profile") {
  const std::string plain = point_text("value", "input", "");
  bad_profile("", "the list is empty");
  bad_profile(plain, R"("model" is missing)", R"("manufacturer": "x")");
  bad_profile(plain, "1 to 10 ASCII", R"("model": "m", "identity": "ELEVEN12345")");
  bad_profile(plain + plain, "points[1].name: \"p\" is the name of points[0]");
  bad_profile(point_text("value", "input", "", "ts"), "is taken");
  bad_profile(point_text("value", "input", "", "电压"), "ASCII letters");
  bad_profile(point_text("relay", "coil", R"("invert": true)"), "use one of di, do, value");
  bad_profile(R"({"name": "p", "kind": "value", "table": "input", "address": 400001})", "count from 0");
  bad_profile(R"({"name": "p", "kind": "value", "table": "input", "address": "0x10000"})", "0xFFFF");
  bad_profile(R"({"name": "p", "kind": "value", "table": "input", "address": 65535, "type": "f32"})", "last address");
  bad_profile(point_text("value", "input", R"("type": "string")"), R"("length" is missing)");
  bad_profile(point_text("value", "input", R"("type": "string", "length": 126)"), "from 1 to 125");
  bad_profile(point_text("value", "input", R"("type": "f64")"), "takes 4 registers", R"("model": "m", "max_read": 2)");
  bad_profile(point_text("value", "input", R"("length": 2)"), "only the type string");
  bad_profile(point_text("value", "coil", R"("type": "f32")"), "always bool");
  bad_profile(point_text("di", "coil", R"("bit": 1)"), "only a register");
  bad_profile(point_text("counter", "input", R"("type": "f32")"), "u16, u32 or u64");
  bad_profile(point_text("counter", "coil", ""), "u16, u32 or u64");
  bad_profile(point_text("setting", "input", R"("writable": true)"), "the table input can only be read");
  bad_profile(point_text("di", "coil", R"("writable": true)"), "an input can only be read");
  bad_profile(point_text("setting", "holding", R"("write_table": "coil")"), "only a bool");
  bad_profile(point_text("setting", "holding", R"("min": 2, "max": 1)"), R"(is above "max")");
  bad_profile(point_text("value", "input", R"("unit": "C", "device_class": "temperature")"), "°C");
  bad_profile(point_text("value", "input", R"("count": 2)"), "put {n} in it");
  bad_profile(point_text("value", "input", R"("count": 4096)", "a{n}") + plain, "more than 4096 points");
  bad_profile(point_text("do", "coil", R"("count": 8, "pulse_time": "t{n}")", "d{n}"), R"(no point is named "t1")");
  bad_profile(plain + point_text("di", "coil", R"("rises": "p")", "d"), R"("p" must be a counter)");
  bad_profile(point_text("value", "input", R"("power_on": "p")"), "only the kind do");
  bad_profile(
      point_text("setting", "holding", R"("scale": 10)") + point_text("do", "coil", R"("pulse_time": "p")", "d"),
      "unscaled u16");
}

TEST_CASE("a file in profiles_dir adds or replaces a model") {
  MemoryDisk disk;
  const std::string plain = point_text("value", "input", "");
  disk.files = {{"/etc/io2mqtt/profiles/a.json", profile_text(plain)},
                {"/etc/io2mqtt/profiles/b.JSON", profile_text(plain, R"("model": "t7004", "identity": "LW T7004")")},
                {"/etc/io2mqtt/profiles/.#a.json", failure(ENOENT)},
                {"/etc/io2mqtt/profiles/a.json~", "junk"}};
  const std::string text = R"({"modules": [{"name": "x", "host": "a.example", "model": "M", "points": {"p": {}}}]})";
  const Config config = loaded(text, disk);
  CHECK(config.catalog->profiles.size() == builtin_catalog().profiles.size() + 1);
  CHECK(config.catalog->by_identity("T7004")->points.size() == 1);
  CHECK(config.modules.at(0).model == "m");

  disk.files["/etc/io2mqtt/profiles/a.json"] = profile_text(point_text("value", "inptu", ""));
  refused(text, "/etc/io2mqtt/profiles/a.json:1:67: points[0].table", disk);
  disk.files["/etc/io2mqtt/profiles/a.json"] = disk.files["/etc/io2mqtt/profiles/c.json"] = profile_text(plain);
  refused(text, "is also in a.json", disk);
  refused(R"({"profiles_dir": "/none"})", "cannot read /none");
}

}  // namespace
}  // namespace io2mqtt::config
