#include "device/values/registers.hpp"

#include <doctest/doctest.h>
#include <rapidcheck.h>

#include <algorithm>
#include <numeric>
#include <set>

#include "config/load.hpp"

namespace io2mqtt {
namespace {

/// Fills from a device whose every register holds its own address, and returns the requests.
std::vector<Block> fill_from_addresses(Registers& registers, ReadExtent extent, const std::set<int>& missing = {}) {
  std::vector<Block> asked;
  registers.fill(extent, [&](Block block, std::span<uint16_t> words) {
    asked.push_back(block);
    if (missing.lower_bound(block.address) != missing.lower_bound(block.end())) return Registers::Reply::refused;
    std::iota(words.begin(), words.end(), block.address);
    return Registers::Reply::read;
  });
  return asked;
}

Layout random_layout() {
  Layout layout;
  layout.max_gap = *rc::gen::inRange<uint16_t>(0, 20);
  layout.max_read = *rc::gen::inRange<uint16_t>(4, 126);
  layout.points.resize(*rc::gen::inRange<size_t>(1, 60));
  for (Point& point : layout.points) {
    point.name = "p" + std::to_string(&point - layout.points.data());
    point.table = *rc::gen::element(Table::coil, Table::discrete, Table::holding, Table::input);
    point.type = holds_bits(point.table) ? Type::boolean : *rc::gen::element(Type::u16, Type::f32, Type::i64);
    point.address = *rc::gen::resize(100, rc::gen::inRange<uint16_t>(0, 200));
  }
  return layout;
}

}  // namespace

TEST_CASE("one request polls each NKWOD model, with or without its optional points") {
  for (const char* model : {"N7222", "N7222W", "N7282P", "NA7348V", "T7004"}) {
    const Profile& profile = *builtin_catalog().by_model(model);
    for (const bool all_points : {false, true}) {
      CAPTURE(profile.model);
      Registers registers(make_layout(profile, {.all_points = all_points}));
      const auto asked = fill_from_addresses(registers, ReadExtent::poll);
      REQUIRE(asked.size() == 1);
      CHECK(asked[0].address == 100);
      CHECK(asked[0].table == (profile.model == "T7004" ? Table::coil : Table::holding));
    }
  }
}

TEST_CASE("a point that comes back is merged with its neighbours again") {
  Layout layout;
  for (uint16_t address = 0; address < 8; ++address) {
    layout.points.push_back({.name = std::to_string(address), .address = address});
  }
  Registers registers(layout);
  fill_from_addresses(registers, ReadExtent::all, {5});
  CHECK(registers.refused_count() == 1);
  for (int poll = 0; poll < 3; ++poll) fill_from_addresses(registers, ReadExtent::poll, {5});
  CHECK(fill_from_addresses(registers, ReadExtent::poll, {5}) ==
        std::vector<Block>{{Table::holding, 0, 5}, {Table::holding, 6, 2}});
  fill_from_addresses(registers, ReadExtent::all);
  CHECK(registers.refused_count() == 0);
  CHECK(fill_from_addresses(registers, ReadExtent::poll).size() == 1);
}

TEST_CASE("a poll is compared with the last whatever was read in between, and a failed one is not fresh") {
  Layout layout;
  layout.points.push_back({.name = "only"});
  Registers registers(layout);
  const auto read = [&](ReadExtent extent, uint16_t word, Registers::Reply reply = Registers::Reply::read) {
    const uint64_t before = registers.revision();
    registers.fill(extent, [&](Block /*block*/, std::span<uint16_t> words) {
      words[0] = word;
      return reply;
    });
    return registers.revision() != before;
  };
  CHECK(read(ReadExtent::poll, 1));
  CHECK_FALSE(read(ReadExtent::poll, 1));
  CHECK(registers.is_fresh(0));
  CHECK(read(ReadExtent::all, 2));
  CHECK(read(ReadExtent::poll, 1));
  CHECK(read(ReadExtent::poll, 2));
  CHECK(read(ReadExtent::poll, 1));
  CHECK_FALSE(read(ReadExtent::poll, 7, Registers::Reply::failed));
  CHECK_FALSE(registers.is_fresh(0));
  CHECK(read(ReadExtent::poll, 7));
  CHECK(read(ReadExtent::poll, 7, Registers::Reply::refused));
  CHECK(registers.words(0).empty());
}

TEST_CASE("a device that refuses everything is still asked something") {
  Layout layout;
  layout.points.push_back({.name = "only", .address = 3});
  Registers registers(layout);
  fill_from_addresses(registers, ReadExtent::all, {3});
  CHECK(fill_from_addresses(registers, ReadExtent::poll, {3}).size() == 1);
}

TEST_CASE("read plan properties") {
  CHECK(rc::check("every point lies whole in a request that keeps to the limits", [] {
    const Layout layout = random_layout();
    Registers registers(layout);
    const auto asked = fill_from_addresses(registers, ReadExtent::poll);
    for (const Point& point : layout.points) {
      RC_ASSERT(std::any_of(asked.begin(), asked.end(), [&](Block block) { return block.contains(block_of(point)); }));
    }
    for (const Block& block : asked) {
      RC_ASSERT(holds_bits(block.table) || block.count <= layout.max_read);
      int gap = 0;
      for (int address = block.address; address < block.end(); ++address) {
        const Block one{block.table, static_cast<uint16_t>(address), 1};
        const auto has_it = [&](const Point& point) { return block_of(point).contains(one); };
        gap = std::any_of(layout.points.begin(), layout.points.end(), has_it) ? 0 : gap + 1;
        RC_ASSERT(gap <= layout.max_gap);
      }
    }
  }));
  CHECK(rc::check("only the points on missing registers are null, and later polls are not refused", [] {
    const Layout layout = random_layout();
    const auto missing =
        *rc::gen::scale(0.1, rc::gen::container<std::set<int>>(rc::gen::resize(100, rc::gen::inRange(0, 200))));
    Registers registers(layout);
    fill_from_addresses(registers, ReadExtent::poll, missing);
    const auto is_missing = [&](Block block) {
      return missing.lower_bound(block.address) != missing.lower_bound(block.end());
    };
    for (size_t i = 0; i < layout.points.size(); ++i) {
      RC_ASSERT(registers.words(i).empty() == is_missing(block_of(layout.points[i])));
      if (!registers.words(i).empty()) RC_ASSERT(registers.words(i).front() == layout.points[i].address);
    }
    for (size_t i = 0; i < layout.points.size(); ++i) fill_from_addresses(registers, ReadExtent::poll, missing);
    const auto again = fill_from_addresses(registers, ReadExtent::poll, missing);
    RC_ASSERT(again.size() == 1 || std::none_of(again.begin(), again.end(), is_missing));
  }));
}

}  // namespace io2mqtt
