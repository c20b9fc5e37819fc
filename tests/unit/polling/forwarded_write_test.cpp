#include "polling/jobs/forwarded_write.hpp"

#include <doctest/doctest.h>

#include <string>

#include "config/support.hpp"
#include "hex.hpp"

namespace io2mqtt::polling {
namespace {

Layout layout_for(const std::string& model, const std::string& points) {
  const Config config = config::loaded(R"({"modules": [{"name": "m", "host": "192.0.2.1", "model": ")" + model +
                                       R"(", "points": )" + points + "}]}");
  return make_layout(*config.catalog->by_model(model), config.modules.front());
}

/// The names of the points that the request touches, with "?" if it may do more; or why it is refused.
std::string verdict(const Layout& layout, const std::string& request) {
  const auto effect = check_forwarded_write(modbus::parts_of(hex("01 " + request)).value(), layout);
  if (!effect) return effect.error();
  std::string names;
  for (const auto& touch : effect->touches) names += layout.points[touch.point].name + " ";
  return names + (effect->is_described ? "ok" : "?");
}

TEST_CASE("a forwarded request with a wrong length, count or range gets the specification's exception") {
  const auto exception = [](const char* request) { return modbus::parts_of(hex(request)).error(); };
  for (const char* request :
       {"01 03", "01 03 00 00 00 00", "01 03 00 00 00 7E", "01 01 00 00 07 D1", "01 06 00 00 00 01 00",
        "01 10 00 00 00 02 02 00 01", "01 0F 00 00 00 09 01 FF", "01 10 00 00 00 00 00", "01 16 00 00 00 00",
        "01 17 00 00 00 01 00 00 00 01", "01 18 00"}) {
    CAPTURE(request);
    CHECK(exception(request) == modbus::kIllegalValue);
  }
  CHECK(exception("01 03 FF FF 00 02") == modbus::kIllegalAddress);
  CHECK(exception("01 83 02") == modbus::kIllegalFunction);
  CHECK(modbus::parts_of(hex("01 0F 00 00 00 0A 02 05 02"))->words ==
        std::vector<uint16_t>{1, 0, 1, 0, 0, 0, 0, 0, 0, 1});
}

TEST_CASE("no function and no table reaches a locked or a guarded relay") {
  for (const std::string option : {R"("writable": false)", R"("max_on_s": 5)"}) {
    const Layout layout = layout_for("N7282P", R"({"do1": {)" + option + "}}");
    for (const char* request :
         {"05 00 74 FF 00", "06 00 74 00 01", "0F 00 74 00 02 01 02", "10 00 74 00 01 02 00 00", "16 00 74 FF FE 00 01",
          "17 00 64 00 01 00 74 00 01 02 00 01", "05 00 76 FF 00", "06 00 78 00 00"}) {
      CAPTURE(request);
      CHECK(verdict(layout, request).ends_with(option.starts_with("\"w") ? "is locked" : "is guarded"));
    }
    CHECK(verdict(layout, "05 00 75 FF 00") == "do2 ok");
    CHECK(verdict(layout, "06 00 75 00 01") == "do2 ok");
    CHECK(verdict(layout, "06 00 79 01 00") == "do2_pulse_ms ok");
  }
}

TEST_CASE("a client cannot cut a module off, or lose its pulses") {
  const Layout layout = layout_for("N7282P", "{}");
  for (const char* request :
       {"06 00 08 00 01", "05 00 0A FF 00", "10 00 07 00 02 04 00 00 00 00", "16 00 0A 00 00 00 02"}) {
    CHECK(verdict(layout, request).starts_with("registers 8 to 10"));
  }
  CHECK(verdict(layout, "06 00 64 00 01") == "di1 is an input");
  CHECK(verdict(layout, "06 00 8A 00 00") == "count1 count1_raw ok");
  CHECK(verdict(layout, "16 00 8A FF 00 00 00").starts_with("it changes only a part of the counter count1"));
  CHECK(verdict(layout, "17 00 8A 00 01 00 AA 00 01 02 00 01").starts_with("it writes count1_clear_on_read"));
  CHECK(reads_clearable_counter({Table::input, 130, 9}, layout));
  CHECK_FALSE(reads_clearable_counter({Table::holding, 100, 38}, layout));
}

TEST_CASE("beside a locked relay only what the profile describes is written") {
  const std::string locked = R"({"do1": {"writable": false}})";
  const Layout coils = layout_for("waveshare-relay-8", locked);
  CHECK(verdict(coils, "05 02 00 00 05") == "do1 is locked");
  CHECK(verdict(coils, "05 02 01 00 05") == "do2 ok");
  CHECK(verdict(coils, "05 00 FF FF 00").ends_with("might switch do1, which is locked"));
  CHECK(verdict(layout_for("waveshare-relay-8", "{}"), "05 00 FF FF 00") == "?");

  const Layout codes = layout_for("r421a08", locked);
  CHECK(verdict(codes, "06 00 02 01 00") == "do2 ok");
  CHECK(verdict(codes, "06 00 02 06 05") == "do2 ok");
  CHECK(verdict(codes, "06 00 02 04 00").ends_with("might switch do1, which is locked"));
}

TEST_CASE("function 22 may change a register's free bits") {
  Layout layout;
  layout.points = {{.name = "free", .kind = Kind::relay, .type = Type::boolean, .bit = 0, .writable = true},
                   {.name = "gate", .kind = Kind::relay, .type = Type::boolean, .bit = 1},
                   {.name = "door", .kind = Kind::input, .type = Type::boolean, .bit = 2}};
  CHECK(verdict(layout, "16 00 00 FF FE 00 01") == "free ok");
  CHECK(verdict(layout, "16 00 00 FF FC 00 01") == "gate is locked");
  CHECK(verdict(layout, "06 00 00 00 01") == "gate is locked");
}

}  // namespace
}  // namespace io2mqtt::polling
