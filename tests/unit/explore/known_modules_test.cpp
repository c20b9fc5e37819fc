#include "explore/known_modules.hpp"

#include <doctest/doctest.h>

#include "explore/scan.hpp"

namespace io2mqtt::explore {
namespace {

IpAddress address_of(const char* text) { return IpAddress::parse(text).value_or(IpAddress()); }

KnownModule dialled(std::string name, std::string host, uint8_t unit_id = 1, Framing framing = Framing::tcp) {
  return {.name = std::move(name), .route = Dialled{std::move(host), 502, framing}, .target = {unit_id, framing}};
}

/// With a resolver of its own, to which "pump.test" is 127.0.0.1 and 127.0.0.2, and no other name is anything.
struct TestSite {
  std::vector<std::string> looked_up;
  Site site{KnownModules(std::make_shared<HostAddresses>([this](const std::string& name) {
    looked_up.push_back(name);
    using Addresses = HostAddresses::Addresses;
    return name == "pump.test" ? Addresses{address_of("127.0.0.1"), address_of("127.0.0.2")} : Addresses();
  }))};

  TestSite(std::initializer_list<KnownModule> modules) {
    for (const KnownModule& module : modules) site.modules.add(module);
  }

  std::string answering(const std::string& host, uint8_t unit_id, uint16_t port = 502) const {
    const ModulesAtPlace there = site.modules_at({.host = host, .port = port, .unit = {.id = unit_id}});
    std::string names;
    for (const auto& candidate : there.answering_to(unit_id)) names += candidate.module->name;
    return names;
  }

  std::string found(const char* address, Finding finding) const {
    finding.address = address_of(address);
    std::vector findings{std::move(finding)};
    site.recognise({.range = IpRange::parse("127.0.0.0/24")}, findings);
    return findings.front().module;
  }
};

Finding n7222(uint32_t serial_number, uint8_t unit_id = 1) {
  return {.unit_id = unit_id, .name = "N7222", .model = "N7222", .serial_number = serial_number};
}

TEST_CASE("a module is known at each name and address of its host, on its own port") {
  const TestSite known{dialled("a", "pump.test"), dialled("b", "127.0.0.2", 2)};
  CHECK(known.answering("PUMP.test", 1) == "a");
  CHECK(known.looked_up.empty());
  CHECK(known.answering("127.0.0.2", 1) == "a");
  CHECK(known.answering("pump.test", 2) == "b");
  CHECK(known.answering("127.0.0.3", 1).empty());
  CHECK(known.answering("127.0.0.1", 1, 503).empty());
  CHECK(known.looked_up == std::vector<std::string>{"pump.test"});
}

TEST_CASE("0 and 255 stand for any unit on the network, unless an entry has the id that is asked") {
  const TestSite known{dialled("a", "127.0.0.1", 255), dialled("b", "127.0.0.1", 2),
                       dialled("c", "127.0.0.2", 255, Framing::rtu)};
  CHECK(known.answering("127.0.0.1", 1) == "a");
  CHECK(known.answering("127.0.0.1", 2) == "b");
  CHECK(known.answering("127.0.0.1", 0) == "ab");
  CHECK(known.answering("127.0.0.2", 1).empty());
  const ModulesAtPlace bus{.linked = {{.route = OnBus{"rs485"}, .target = {.unit_id = 1}}}};
  CHECK(bus.answering_to(255).empty());
}

TEST_CASE("a scan knows a module by its place, and elsewhere by its serial number") {
  KnownModule pinned = dialled("pinned", "127.0.0.1", 255);
  pinned.identity = "N7222";
  pinned.serial_number = 5;
  const TestSite known{pinned, dialled("n7222-6", "127.0.0.3")};
  CHECK(known.found("127.0.0.1", n7222(9, 255)) == "pinned");
  CHECK(known.found("127.0.0.1", n7222(5)) == "pinned");
  CHECK(known.found("127.0.0.1", n7222(9)).empty());
  CHECK(known.found("127.0.0.8", n7222(5)) == "pinned");
  CHECK(known.found("127.0.0.8", {.name = "T7004", .serial_number = 5}).empty());
  CHECK(known.found("127.0.0.8", n7222(6)) == "n7222-6");
  CHECK(known.found("127.0.0.8", n7222(0)).empty());
}

TEST_CASE("a device at a caller's address is that module, unless it says that it is another model") {
  const TestSite known{{.name = "meter", .route = DialIn(), .model = "sdm120", .caller = address_of("127.0.0.4")}};
  CHECK(known.found("127.0.0.4", {}) == "meter");
  CHECK(known.found("127.0.0.4", n7222(5)).empty());
  CHECK(known.site.modules_at({.host = "127.0.0.4"}).link_for(1) == nullptr);
}

TEST_CASE("a scan tells of a polled address that it leaves out, and of a host that cannot be looked up") {
  TestSite known{dialled("pump", "pump.test"), dialled("lost", "lost.test")};
  known.site.modules.assume_polled();
  std::vector<std::string> notes;
  const auto done = scan_range({.range = IpRange::parse("127.0.0.2")}, known.site, {}, {},
                               {.note = [&](const std::string& note) { notes.push_back(note); }});
  CHECK(done.has_value());
  REQUIRE(notes.size() == 2);
  CHECK(notes[0].starts_with(R"(127.0.0.2 is configured as "pump")"));
  CHECK(notes[1].starts_with(R"("lost" may be among)"));
}

TEST_CASE("a counter that clears is spared by the unit's entry, in either table of registers") {
  const Catalog catalog{{{.model = "meter",
                          .points = {{.name = "pulses", .kind = Kind::counter, .address = 1, .clear_on_read = "flag"},
                                     {.name = "flag", .kind = Kind::setting, .address = 9, .type = Type::boolean}}}}};
  uint16_t flag = 1;
  bool ignores_unit_id = false;
  const Read device = [&](const Unit& unit, Block block) -> Expected<Words, Trouble> {
    if (unit.id > 5 && !ignores_unit_id) return failure(Trouble{"mute", modbus::Error{modbus::Error::Kind::timeout}});
    return Words(block.count, block.address == 9 ? flag : 7);
  };
  const ReadCells read = sparing_counters(device, {.linked = {{.target = {.unit_id = 4}, .model = "meter"}}}, catalog);
  CHECK(*read({.id = 4}, {Table::input, 0, 3}) == Cells{7, std::nullopt, 7});
  CHECK(*read({.id = 5}, {Table::holding, 0, 3}) == Cells{7, 7, 7});
  ignores_unit_id = true;
  CHECK(*read({.id = 5}, {Table::holding, 0, 3}) == Cells{7, std::nullopt, 7});
  flag = 0;
  CHECK(*read({.id = 4}, {Table::holding, 0, 3}) == Cells{7, 7, 7});
}

}  // namespace
}  // namespace io2mqtt::explore
