#include "store/site.hpp"

namespace io2mqtt::store {
namespace {

/// A store with a total of 5000 and one event waiting.
struct UsedSite : Site {
  UsedSite() {
    start();
    put("pump", memory_with_total(5000), Urgency::batched);
    event = add_event();
    instance = store->instance();
    store.reset();
  }

  bool works() const { return !has(store->status().error, "cannot be used"); }

  std::string event;
  std::string instance;
};

TEST_CASE_FIXTURE(UsedSite, "a damaged store is kept aside, and its totals are lost aloud") {
  std::string bytes = read_whole(file);
  SUBCASE("cut to nothing") { bytes.clear(); }
  SUBCASE("cut by half") { bytes.resize(bytes.size() / 2048 * 1024); }
  SUBCASE("cut by a few bytes") { bytes.resize(bytes.size() - 9); }
  SUBCASE("full of NULs") { bytes.assign(bytes.size(), '\0'); }
  SUBCASE("with a page of NULs") { bytes.replace(5 * 1024, 1024, 1024, '\0'); }
  std::ofstream(file, std::ios::binary) << bytes;
  start();
  CHECK(has(store->status().error, "store.db.damaged-1"));
  CHECK(read_whole(folder / "store.db.damaged-1") == bytes);
  CHECK(store->instance() == instance);
  CHECK(epoch_of(add_event()) != epoch_of(event));
  start();
  CHECK(!total());
  CHECK(has(store->recall("pump").totals_lost, "damaged"));
}

TEST_CASE_FIXTURE(UsedSite, "a store that has gone is not taken for a first start") {
  std::filesystem::remove(file);
  start();
  CHECK(has(store->status().error, "has gone"));
  CHECK(has(store->recall("pump").totals_lost, "damaged"));
}

TEST_CASE_FIXTURE(UsedSite, "a store that is damaged while in use is made anew from memory") {
  start();
  SUBCASE("cut") { std::filesystem::resize_file(file, 2048); }
  SUBCASE("overwritten") { std::fstream(file) << std::string(4096, '\0'); }
  SUBCASE("removed with its folder") { std::filesystem::remove_all(folder); }
  save("other", memory_with_total(1));
  start();
  CHECK(total() == 5000);
  CHECK(store->recall("pump").totals_lost.empty());
  CHECK(store->instance() == instance);
  CHECK(store->status().outbox_depth + store->status().dropped_events == 1);
}

TEST_CASE_FIXTURE(UsedSite, "the store of a newer release is left as it is") {
  {
    SqliteConnection connection(file, SqliteConnection::Mode::write);
    connection.execute("PRAGMA user_version = 99");
    connection.checkpoint_on_close();
  }
  const std::string bytes = read_whole(file);
  start();
  CHECK(has(store->status().error, "schema version 99"));
  CHECK(!store->recall("pump").totals_lost.empty());
  CHECK(!save("pump", memory_with_total(1)));
  CHECK(epoch_of(add_event()) != epoch_of(event));
  CHECK(drain().size() == 1);
  store.reset();
  CHECK(read_whole(file) == bytes);
  CHECK(read_whole(log).empty());
}

TEST_CASE_FIXTURE(UsedSite, "a store in use by another is taken over once it is free, with its totals and events") {
  std::optional<Store> first(std::in_place, folder, config, Store::Handlers{[] {}});
  start();
  CHECK(has(store->status().error, "another io2mqtt"));
  CHECK(store->instance() != instance);
  ModuleMemory unknown = memory_with_total(0);
  unknown.counters["count1"].total.reset();
  put("pump", unknown, Urgency::batched);
  const std::string meanwhile = add_event();

  first.reset();
  REQUIRE(eventually([&] { return totals_found == 1 && works(); }));
  CHECK(store->recall("pump") == memory_with_total(5000));
  start();
  const auto messages = drain();
  REQUIRE(messages.size() == 2);
  CHECK(epoch_of(messages[0].payload) == epoch_of(event));
  CHECK(epoch_of(messages[1].payload) == epoch_of(meanwhile));
}

TEST_CASE_FIXTURE(UsedSite, "what waited in memory for a full disk is written when there is room") {
  std::optional<FullDisk> full;
  SUBCASE("full at the start") {
    full.emplace();
    start();
  }
  SUBCASE("full later") {
    start();
    full.emplace();
  }
  const auto at_first = total();
  const bool kept = save("pump", memory_with_total(5001));
  const bool noticed = eventually([&] { return !works(); });
  add_event();
  full.reset();
  CHECK(at_first == 5000);
  CHECK(!kept);
  CHECK(noticed);
  REQUIRE(eventually([&] { return store->status().error.empty(); }));
  store->close(Clock::now() + 60s);
  start();
  CHECK(total() == 5001);
  CHECK(drain().size() == 2);
}

TEST_CASE_FIXTURE(UsedSite, "while the disk is full memory is bounded, and history goes first") {
  start();
  {
    const FullDisk full;
    add_event();
    for (int i = 0; i < 400; ++i) store->add_history("pump", std::string(100'000, 'h'));
  }
  const StoreStatus status = store->status();
  CHECK(status.dropped_events == 0);
  CHECK(status.dropped_history > 200);
  CHECK(drain().size() + status.dropped_history == 402);
}

}  // namespace
}  // namespace io2mqtt::store
