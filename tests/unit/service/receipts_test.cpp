#include "service/receipts.hpp"

#include <doctest/doctest.h>

namespace io2mqtt::service {
namespace {

struct ReceiptBook : KeyValueStore {
  std::map<std::string, std::string> notes(const std::string& /*section*/) const override { return kept; }
  void write_note(const std::string& /*section*/, const std::string& key, const std::string& text) override {
    kept[key] = text;
  }
  void erase_note(const std::string& /*section*/, const std::string& key) override { kept.erase(key); }

  std::map<std::string, std::string> kept;
};

}  // namespace

TEST_CASE("a receipt counts in the next run for what is left of its minute, and is then erased") {
  ReceiptBook book;
  const Repeats::Key key{"gate", "7", 1};
  const Repeats::Key other{"gate", "7", 2};
  const Instant first{TimePoint(100h), WallTime(1000h)};
  Receipts before(book, first);
  before.write(key, first);
  CHECK_FALSE(before.is_from_last_run(key, first.steady));

  const Instant booted{TimePoint(20s), first.wall + 45s};
  Receipts after(book, booted);
  CHECK(after.is_from_last_run(key, booted.steady + 15s));
  CHECK_FALSE(after.is_from_last_run(key, booted.steady + 16s));
  CHECK_FALSE(after.is_from_last_run(other, booted.steady));
  after.write(other, {booted.steady + 16s, booted.wall + 16s});
  CHECK(book.kept.size() == 1);

  CHECK(Receipts(book, {booted.steady, first.wall - 1h}).is_from_last_run(other, booted.steady));
  CHECK_FALSE(Receipts(book, {booted.steady, first.wall + 1h}).is_from_last_run(other, booted.steady));
  CHECK(book.kept.empty());
}

}  // namespace io2mqtt::service
