#include "store/record_cache.hpp"
#include "store/site.hpp"

namespace io2mqtt::store {
namespace {

TEST_CASE_FIXTURE(Site, "memories, notes and the store's names outlive a restart") {
  const std::string name = "泵房'; DROP TABLE modules; --";
  const Instant since{TimePoint(5s + 1ns), WallTime(1000h + 1ns)};
  const ModuleMemory memory{
      {"host a 502 1", "N7282P", 4000000000},
      {{"count1", {UINT64_MAX, 0.25, 65535, 3, {12.5, 0.1, 600}, TimePoint(5s), WallTime(7s), 9, 65000, 535, 77}}},
      {{"energy", {-3, 1234.5, 2}}},
      {{"do1", {.own_pulse_ms = 0}},
       {"do2",
        {"coil:1:0",
         {{OffReason::late_on, false, 0ms, since}, {OffReason::gateway_pulse, true, 500ms, since}},
         TimePoint(9s),
         20,
         TimePoint(3s),
         UINT64_MAX}}}};
  start();
  put(name, memory, Urgency::batched);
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
  put("pump", memory_with_total(5), Urgency::batched);
  CHECK(saved());
  crash();
  start();
  CHECK(total() == 5);
  std::optional<FullDisk> full(std::in_place);
  put("pump", memory_with_total(6), Urgency::batched);
  const bool saved_on_full_disk = saved();
  full.reset();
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
  const PendingOff off{.length = 500ms, .since = {{}, WallTime(1769847300250ms)}};
  CHECK(store->recall("pump") == ModuleMemory{{"", "N7282P", 20417},
                                              {{"count1", {70211, 0.5, 4675, std::nullopt, {3}, TimePoint(90s)}}},
                                              {},
                                              {{"do1", {.offs = {off}, .own_pulse_ms = 20}}}});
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
  CHECK(memory.device.serial_number == 20417);
  CHECK(memory.counters.size() == 16);
  CHECK(memory.counters.at("count1").total == 65639);
  CHECK(memory.counters.at("count1").base == 103);
  CHECK(memory.counters.at("count2") == CounterMemory{123456, 0.5, 2000, std::nullopt, {}, TimePoint(2590850ms)});
  const PendingOff off{OffReason::module_pulse, false, 60s, {{}, WallTime(1797827521309ms)}};
  CHECK(memory.relays.at("do1") == RelayRow{.offs = {off}, .own_pulse_ms = 20, .boot_id = 0});
  CHECK(store->key_values().notes("retained").at("io2mqtt/meter") == "module");
  const auto messages = drain();
  REQUIRE(messages.size() == 5);
  CHECK(has(messages[3].payload, R"("epoch":"752536cc","seq":4,"type":"input","point":"di1")"));
  CHECK(has(messages[4].payload, R"("count2":1234.565)"));
  store.reset();
  CHECK(SqliteConnection(file, SqliteConnection::Mode::write).whole("PRAGMA user_version") == 3);
}

// Release 0.2.0 wrote these files. It was killed while its broker was away, after a failsafe had acted, and with a
// pulse that the module times, one that the gateway times and two time limits under way. They never change.
TEST_CASE_FIXTURE(Site, "a store that release 0.2.0 wrote opens whole, before and after its migration") {
  std::filesystem::copy(IO2MQTT_SOURCE_DIR "/tests/unit/store/release-0.2.0", folder);
  std::optional<FullDisk> full;
  SUBCASE("migrated") { start(); }
  SUBCASE("on a disk that takes no writes") { full.emplace(); }
  start();
  const ModuleMemory meter = store->recall("meter");
  const ModuleMemory yard = store->recall("yard");
  full.reset();
  CHECK(store->instance() == "19b96f930a3db0df");
  CHECK(meter.device == DeviceId{"host 127.0.0.1 10300 1", "N7282P", 20417});
  CHECK(yard.device == DeviceId{"bus rs485 1", "T7004", 30001});
  CHECK(meter.counters.size() == 16);
  CHECK(meter.counters.at("count1").total == 110);
  CHECK(meter.counters.at("count1").base == 110);
  CHECK(meter.counters.at("count2") ==
        CounterMemory{123456, 0.5, 0, std::nullopt, {0, 0, 2}, TimePoint(841100ms), WallTime(1798151343524ms)});

  using enum OffReason;
  constexpr uint64_t kBoot = 3889722732;
  const auto at = [](Millis steady) { return Instant{TimePoint(steady), WallTime(steady + 1798150502424ms)}; };
  const Instant pulsed{TimePoint(839032ms), WallTime(1798151341455ms)};
  CHECK(meter.relays ==
        decltype(meter.relays){{"do1", {"coil:116:0", {{module_pulse, false, 60s, at(839017ms)}}, {}, 20, {}, kBoot}},
                               {"do2", {"coil:117:0", {{max_on, false, 900s, at(839024ms)}}, {}, {}, {}, kBoot}}});
  const std::vector<PendingOff> offs{{gateway_pulse, true, 50s, pulsed}, {max_on, true, 600s, pulsed}};
  CHECK(yard.relays == decltype(yard.relays){{"do1", {.place = "coil:100:0", .offs = offs, .boot_id = kBoot}},
                                             {"do2", {.place = "coil:101:0", .failsafe_done = TimePoint(839039ms)}}});

  CHECK(store->key_values().notes("retained").size() == 4);
  const auto messages = drain();
  REQUIRE(messages.size() == 8);
  CHECK(has(messages[2].payload, R"("epoch":"aac1360a","seq":1,"type":"guard","guard":"failsafe")"));
  CHECK(has(messages[3].payload, R"("seq":2,"type":"input","point":"di1","value":false,"rises":7)"));
  CHECK(has(messages[7].payload, R"("count1":110,"count2":1234.565)"));
  start();
  CHECK(store->recall("meter") == meter);
  CHECK(store->recall("yard") == yard);
  store.reset();
  CHECK(SqliteConnection(file, SqliteConnection::Mode::write).whole("PRAGMA user_version") == 3);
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
  records.attach({{"instance", "stored"}});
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

TEST_CASE("rows that were made while the file was unread are merged with it, and then saved") {
  const RelayRow pulsing{.offs = {{.length = 500ms}}, .own_pulse_ms = 20};
  ModuleMemory stored = memory_with_total(5);
  stored.relays = {{"do1", pulsing}, {"do2", pulsing}};
  RowCache rows;
  rows.await_file();
  CHECK(rows.recall("pump").is_unread);
  const auto command = [](ModuleMemory& memory) { memory.relays["do1"] = {}; };
  for (const char* module : {"pump", "new"}) rows.update(module, command, Urgency::soon);
  CHECK(rows.modules_with_relay_rows().empty());

  rows.attach({{"pump", PackedMemory(stored)}, {"idle", PackedMemory(stored)}}, "");
  CHECK(rows.recall("idle") == stored);
  stored.relays["do1"].offs.clear();
  CHECK(rows.recall("pump") == stored);
  CHECK(rows.recall("new") == ModuleMemory());
  CHECK(rows.is_unsaved("pump"));
  CHECK(!rows.is_unsaved("idle"));
}

TEST_CASE_FIXTURE(Site, "modules are found by their device and by their relays' rows, also after a restart") {
  using Names = std::vector<std::string>;
  start();
  put("a", {{"", "N7222", 7}}, Urgency::batched);
  put("b", {{"", "T7004", 7}}, Urgency::batched);
  put("c", {.device = {"", "N7222", 7}, .relays = {{"do1", {.own_pulse_ms = 5}}}}, Urgency::batched);
  put("d", {.device = {"", "N7222", 0}, .relays = {{"do1", {.own_pulse_ms = 5}}}}, Urgency::batched);
  put("c", {{"", "N7222", 8}}, Urgency::batched);
  SUBCASE("in memory") {}
  SUBCASE("from the file") { start(); }
  CHECK(store->modules_last_seen_as("N7222", 7) == Names{"a"});
  CHECK(store->modules_last_seen_as("N7222", 8) == Names{"c"});
  CHECK(store->modules_last_seen_as("N7222", 0).empty());
  CHECK(store->modules_with_relay_rows() == Names{"d"});
}

TEST_CASE_FIXTURE(Site, "what has not changed, and what the broker took at once, is not written") {
  start();
  store->key_values().write_note("topics", "a", "1");
  REQUIRE(eventually([&] { return save("pump", memory_with_total(5)); }));
  const std::string before = read_whole(log);
  store->key_values().write_note("topics", "a", "1");
  store->key_values().erase_note("topics", "b");
  CHECK(save("pump", memory_with_total(5)));
  CHECK(save("never seen", {}));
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

TEST_CASE_FIXTURE(Site, "a row that is erased does not come back from the file") {
  ModuleMemory memory = memory_with_total(5);
  memory.meters["energy"] = {1, 2};
  memory.relays["do1"].offs.emplace_back();
  start();
  REQUIRE(save("pump", memory));
  REQUIRE(save("pump", memory_with_total(5)));
  start();
  CHECK(store->recall("pump") == memory_with_total(5));
}

}  // namespace
}  // namespace io2mqtt::store
