#include "store/record_cache.hpp"
#include "store/site.hpp"

namespace io2mqtt::store {
namespace {

TEST_CASE_FIXTURE(Site, "memories, notes and the store's names outlive a restart") {
  const std::string name = "泵房'; DROP TABLE modules; --";
  const ModuleMemory memory{
      "N7282P",
      4000000000,
      {{"count1", {UINT64_MAX, 0.25, 65535, 3, {12.5, 0.1, 600}, TimePoint(5s), WallTime(7s), 9, 65000, 535}}},
      {{"do1", {20, 500, false, WallTime(1000h)}}},
      {{"do2", "on since 5"}},
      "",
      {{"energy", {-3, 1234.5, 2}}}};
  start();
  store->remember(name, memory, Urgency::batched);
  store->key_values().write_note("topics", "a", "1");
  store->key_values().write_note("topics", "b", "2");
  store->key_values().write_note("topicsx", "c", "3");
  const std::string instance = store->instance();
  const std::string event = add_event();
  start();
  store->key_values().erase_note("topics", "a");
  start();
  CHECK(store->status().error.empty());
  CHECK(store->recall(name) == memory);
  CHECK(store->recall("other") == ModuleMemory());
  CHECK(store->key_values().notes("topics") == std::map<std::string, std::string>{{"b", "2"}});
  CHECK(store->instance() == instance);
  const std::string next = add_event();
  CHECK(epoch_of(next) == epoch_of(event));
  CHECK(seq_of(next) == seq_of(event) + 1);
}

TEST_CASE_FIXTURE(Site, "when_saved answers once, when the disk has it or cannot take it") {
  start();
  CHECK(saved());
  store->remember("pump", memory_with_total(5), Urgency::soon);
  CHECK(saved());
  crash();
  start();
  CHECK(total() == 5);
  std::optional<FullDisk> full(std::in_place);
  store->remember("pump", memory_with_total(6), Urgency::batched);
  const bool waits_for_totals = !saved();
  store->remember("pump", memory_with_total(6), Urgency::soon);
  const bool saved_on_full_disk = saved();
  full.reset();
  CHECK(!waits_for_totals);
  CHECK(!saved_on_full_disk);
  store->close(Clock::now() + 60s);
  CHECK(!saved());
}

TEST_CASE_FIXTURE(Site, "a store of schema version 1 opens whole") {
  SqliteConnection(file, SqliteConnection::Mode::create)
      .execute(read_whole(IO2MQTT_SOURCE_DIR "/tests/unit/store/version-1.sql").c_str());
  start();
  CHECK(store->status().error.empty());
  CHECK(store->status().dropped_events == 2);
  CHECK(store->status().dropped_history == 3);
  CHECK(store->instance() == "0123456789abcdef");
  CHECK(store->recall("pump") == ModuleMemory{"N7282P",
                                              20417,
                                              {{"count1", {70211, 0.5, 4675, std::nullopt, {3}, TimePoint(90s)}}},
                                              {{"do1", {20, 500, true, WallTime(1769847300250ms)}}}});
  CHECK(store->key_values().notes("section").at("key") == "text");
  const auto messages = drain();
  REQUIRE(messages.size() == 2);
  CHECK(messages[0].payload == R"({"epoch":"9f2c41d7","seq":812,"replayed":true})");
  CHECK(messages[1].kind == OutboxMessage::Kind::history);
  CHECK(messages[1].payload == R"({"di1":true})");
  CHECK(has(add_event(), R"("epoch":"9f2c41d7","seq":813)"));
}

// Release 0.1.0 wrote these files, and was killed in a pulse while its broker was away. They never change.
TEST_CASE_FIXTURE(Site, "a store that release 0.1.0 wrote opens whole, before and after its migration") {
  std::filesystem::copy(IO2MQTT_SOURCE_DIR "/tests/unit/store/release-0.1.0", folder);
  std::optional<FullDisk> full;
  SUBCASE("migrated") { start(); }
  SUBCASE("on a disk that takes no writes") { full.emplace(); }
  start();
  const ModuleMemory memory = store->recall("meter");
  full.reset();
  CHECK(store->instance() == "f452f4326aa4b7db");
  CHECK(memory.serial_number == 20417);
  CHECK(memory.counters.size() == 16);
  CHECK(memory.counters.at("count1").total == 65639);
  CHECK(memory.counters.at("count1").base == 103);
  CHECK(memory.counters.at("count2") == CounterMemory{123456, 0.5, 2000, std::nullopt, {}, TimePoint(2590850ms)});
  CHECK(memory.pulses.at("do1") == PulseMemory{20, 60000, true, WallTime(1797827521309ms)});
  CHECK(store->key_values().notes("retained").at("io2mqtt/meter") == "module");
  const auto messages = drain();
  REQUIRE(messages.size() == 5);
  CHECK(has(messages[3].payload, R"("epoch":"752536cc","seq":4,"type":"input","point":"di1")"));
  CHECK(has(messages[4].payload, R"("count2":1234.565)"));
  store.reset();
  CHECK(SqliteConnection(file, SqliteConnection::Mode::write).whole("PRAGMA user_version") == 2);
}

TEST_CASE_FIXTURE(Site, "seq grows after a crash, though the events were never stored") {
  start();
  const std::string event = add_event();
  drain();
  crash();
  SUBCASE("with the log") {}
  SUBCASE("without it") { std::filesystem::resize_file(log, 0); }
  const bool log_lost = std::filesystem::file_size(log) == 0;
  start();
  CHECK(has(store->status().error, "latest changes") == log_lost);
  const std::string next = add_event();
  CHECK(epoch_of(next) == epoch_of(event));
  CHECK(seq_of(next) > seq_of(event));
}

TEST_CASE("numbers beyond what the file has reserved belong to another epoch") {
  RecordCache records("spare");
  records.attach({{"instance", "stored"}}, false);
  const auto save = [&] {
    Batch batch;
    records.fill(batch);
    records.written(batch);
    return batch.header.value().seq_ceiling;
  };
  CHECK(records.epoch_of(records.next_seq("pump")) == "spare");
  const uint64_t ceiling = save();
  CHECK(records.epoch_of(ceiling) == "stored");
  CHECK(records.epoch_of(ceiling + 1) == "spare");
  const std::string module = "pump";
  while (records.due() == TimePoint::max()) records.next_seq(module);
  CHECK(records.next_seq(module) < ceiling);
  CHECK(save() > ceiling);
}

TEST_CASE("a store that turns up late owes no relay an OFF") {
  Contents contents{{"instance", "stored"}};
  contents.memories.emplace("pump", ModuleMemory{.pulses = {{"do1", {20, 500, true}}}});
  RecordCache records("spare");
  records.attach(contents, true);
  CHECK(records.recall("pump").pulses.at("do1") == PulseMemory{20, 500, false});
}

TEST_CASE_FIXTURE(Site, "what has not changed, and what the broker took at once, is not written") {
  start();
  store->key_values().write_note("topics", "a", "1");
  REQUIRE(eventually([&] { return save("pump", memory_with_total(5)); }));
  const std::string before = read_whole(log);
  store->key_values().write_note("topics", "a", "1");
  store->key_values().erase_note("topics", "b");
  CHECK(save("pump", memory_with_total(5)));
  store->outbox().set_connected(true);
  const std::string event = add_event();
  const OutboxMessage message = store->outbox().take(10).at(0);
  store->outbox().acknowledge(message.id);
  CHECK(message.payload == event);
  std::this_thread::sleep_for(1s);
  CHECK(read_whole(log) == before);
}

TEST_CASE_FIXTURE(Site, "a long backlog comes back whole and in order, through broken sessions and a restart") {
  constexpr uint64_t kCount = 20000;
  start();
  for (uint64_t i = 0; i < kCount / 2; ++i) add_event();
  start();
  for (uint64_t i = 0; i < kCount / 2; ++i) add_event();
  CHECK(store->status().outbox_depth == kCount);
  store->outbox().set_connected(true);
  std::vector<OutboxMessage> sent;
  REQUIRE(eventually([&] { return !(sent = store->outbox().take(10)).empty(); }));
  store->outbox().acknowledge(sent[0].id);
  store->outbox().set_connected(false);

  uint64_t seq = 1;
  const auto messages = drain();
  CHECK(std::all_of(messages.begin(), messages.end(), [&](const OutboxMessage& message) {
    return seq_of(message.payload) == ++seq && message.payload.ends_with(R"(,"replayed":true})");
  }));
  CHECK(seq == kCount);
  start();
  CHECK(store->status().outbox_depth == 0);
  CHECK(std::filesystem::file_size(file) < 1'200'000);
}

TEST_CASE_FIXTURE(Site, "at the size limit history goes first, then the oldest events, and the loss is kept") {
  config.max_bytes = 200'000;
  start();
  for (int i = 0; i < 1000; ++i) {
    add_event();
    store->add_history("pump", std::string(300, 'h'));
  }
  start();
  CHECK(store->status().dropped_events == 0);
  CHECK(store->status().dropped_history > 0);

  for (int i = 0; i < 5000; ++i) add_event();
  start();
  const StoreStatus status = store->status();
  CHECK(status.bytes <= config.max_bytes);
  CHECK(status.dropped_history == 1000);
  const auto messages = drain();
  CHECK(messages.size() + status.dropped_events == 6000);
  CHECK(seq_of(messages.front().payload) == status.dropped_events + 1);
  CHECK(seq_of(messages.back().payload) == 6000);
}

TEST_CASE_FIXTURE(Site, "a counter that was not read since the module was replaced loses its base, not its total") {
  start();
  store->remember("pump", memory_with_total(5), Urgency::batched);
  store->remember("pump", {"N7282P", 8}, Urgency::batched);
  CHECK(store->recall("pump").counters.at("count1") == CounterMemory{5});
}

}  // namespace
}  // namespace io2mqtt::store
