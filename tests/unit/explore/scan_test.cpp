#include "explore/scan.hpp"

#include <doctest/doctest.h>

#include <algorithm>

#include "serial/line.hpp"

namespace io2mqtt::explore {
namespace {

using Fault = modbus::Error::Kind;
using Reply = Expected<Words, Trouble>;

Reply failed(Fault kind, int code = 0) { return failure(Trouble{"why", modbus::Error{kind, code}}); }

struct ScanRun {
  std::vector<Unit> asked;
  std::vector<std::string> found;
  std::vector<std::string> notes;
  std::vector<Progress> steps;
  Expected<void> result;

  ScanRun(const Query& query, const std::function<Reply(const Unit&)>& line, const Holding& holding = {}) {
    const Read read = [&](const Unit& unit, Block block) {
      if (block == kIdentityBlock) return failed(Fault::exception, modbus::kIllegalAddress);
      asked.push_back(unit);
      return line(unit);
    };
    result = scan_line(query, read, holding, Catalog(),
                       {.progress =
                            [&](const Progress& progress) {
                              steps.push_back(progress);
                              return true;
                            },
                        .found =
                            [&](const Finding& one) {
                              found.push_back(std::to_string(one.unit_id) + " " +
                                              serial::line_text(one.line.value_or(LineSettings())));
                            },
                        .note = [&](const std::string& note) { notes.push_back(note); }});
  }
};

using Texts = std::vector<std::string>;

TEST_CASE("a scan tries every unit at every usual setting, and a factory setting early") {
  const ScanRun run({}, [](const Unit& unit) {
    const bool is_there = unit.baud == 2400 && unit.parity == Parity::even && (unit.id == 1 || unit.id == 200);
    return is_there ? failed(Fault::exception, modbus::kIllegalFunction) : failed(Fault::timeout);
  });
  CHECK(run.found == Texts{"1 2400 8E1", "200 2400 8E1"});
  const auto is_second = [](const Unit& unit) { return unit.id == 200 && unit.baud == 2400; };
  CHECK(std::ranges::find_if(run.asked, is_second) - run.asked.begin() < 300);
  CHECK(std::ranges::count(run.asked, 247, &Unit::id) == 24);
  CHECK(run.steps.front().trying == "9600 8N1");
  CHECK(run.steps.front().left > 20min);
  CHECK(run.steps.front().left < 23min);
  CHECK(run.steps.back().done == run.steps.back().total);
}

TEST_CASE("a unit whose reply comes during the next request is asked again, with patience") {
  bool reply_is_late = false;
  const ScanRun run({.bauds = {9600}, .parities = {Parity::none}, .units = {1, 2, 3}}, [&](const Unit& unit) {
    if (std::exchange(reply_is_late, false)) return failed(Fault::garbled);
    if (unit.id == 1 && unit.timeout >= 500ms) return Reply(Words{0});
    reply_is_late = unit.id == 1;
    return failed(Fault::timeout);
  });
  CHECK(run.found == Texts{"1 9600 8N1"});
  CHECK(run.notes.empty());
}

TEST_CASE("two devices with one unit id, and a setting that the adapter lacks, are told of") {
  const ScanRun run({.bauds = {9600, 300}, .parities = {Parity::none}, .units = {1, 2}}, [](const Unit& unit) -> Reply {
    if (unit.baud == 300) return failure(Trouble{"it cannot", {}});
    return failed(unit.id == 2 ? Fault::garbled : Fault::timeout);
  });
  CHECK(run.found.empty());
  REQUIRE(run.notes.size() == 2);
  CHECK(std::ranges::count(run.notes, "300 8N1 is left out: it cannot") == 1);
  CHECK(std::ranges::any_of(run.notes, [](const std::string& note) { return note.starts_with("unit 2 at 9600"); }));
}

TEST_CASE("a unit that the gateway polls is not asked, and a lost port ends the scan") {
  const ScanRun run({.units = {1, 2}}, [](const Unit& /*unit*/) { return failed(Fault::closed); },
                    {.online = {{.unit_id = 1}}});
  CHECK(run.found == Texts{"1 9600 8N1"});
  REQUIRE(run.asked.size() == 1);
  CHECK(run.asked[0].id == 2);
  CHECK_FALSE(run.result.has_value());
}

}  // namespace
}  // namespace io2mqtt::explore
