#pragma once

#include <doctest/doctest.h>
#include <sys/resource.h>

#include <atomic>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <future>
#include <sstream>

#include "store/state_dir.hpp"
#include "store/store.hpp"

namespace io2mqtt::store {

template <class Condition>
bool eventually(Condition condition) {
  for (const TimePoint deadline = Clock::now() + 60s; Clock::now() < deadline; std::this_thread::sleep_for(2ms)) {
    if (condition()) return true;
  }
  return false;
}

inline std::string read_whole(const std::filesystem::path& file) {
  std::ostringstream bytes;
  bytes << std::ifstream(file, std::ios::binary).rdbuf();
  return bytes.str();
}

inline bool has(const std::string& text, std::string_view part) { return text.find(part) != std::string::npos; }

inline uint64_t seq_of(const std::string& event) { return std::stoull(event.substr(event.find("\"seq\":") + 6)); }

inline std::string epoch_of(const std::string& event) { return event.substr(event.find("\"epoch\":") + 9, 8); }

inline ModuleMemory memory_with_total(uint64_t total) {
  return {{"host a 502 1", "N7282P", 7}, {{"count1", {total, 0, 5}}}};
}

/// No file of this process can grow, as on a full disk, for as long as it lives.
class FullDisk {
 public:
  FullDisk() {
    getrlimit(RLIMIT_FSIZE, &old_);
    const rlimit none{0, old_.rlim_max};
    // The test's own output may go to a file.
    handler_ = signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &none);
  }
  FullDisk(const FullDisk&) = delete;
  ~FullDisk() {
    setrlimit(RLIMIT_FSIZE, &old_);
    signal(SIGXFSZ, handler_);
  }

 private:
  rlimit old_{};
  sighandler_t handler_;
};

/// A folder of its own, and the store in it.
struct Site {
  Site() { std::filesystem::create_directories(folder); }
  Site(const Site&) = delete;
  ~Site() {
    store.reset();
    std::filesystem::remove_all(root);
  }

  void start() {
    store.reset();
    store.emplace(folder, config, Store::Handlers{[] {}, [this] { ++totals_found; }});
  }

  /// Starts again from the files as they are while the store runs.
  void crash() {
    std::filesystem::copy(folder, root / "copy");
    store.reset();
    std::filesystem::remove_all(folder);
    std::filesystem::rename(root / "copy", folder);
  }

  void put(const std::string& module, const ModuleMemory& memory, Urgency urgency) {
    const auto replace = [&](ModuleMemory& rows) { rows = memory; };
    store->update(module, replace, urgency);
  }

  /// Whether all that was put reaches the disk.
  bool saved() {
    const auto answer = std::make_shared<std::promise<bool>>();
    store->when_saved([answer](bool on_disk) { answer->set_value(on_disk); });
    return answer->get_future().get();
  }

  bool save(const std::string& module, const ModuleMemory& memory) {
    put(module, memory, Urgency::soon);
    return saved();
  }

  std::string add_event() { return store->add_event("pump", {{}, Event::Type::input, "di1"}); }
  std::optional<uint64_t> total() const { return store->recall("pump").counters["count1"].total; }

  /// Takes and acknowledges all that waits.
  std::vector<OutboxMessage> drain() {
    std::vector<OutboxMessage> all;
    store->outbox().set_connected(true);
    REQUIRE(eventually([&] {
      for (OutboxMessage& message : store->outbox().take(1000)) {
        store->outbox().acknowledge(message.id);
        all.push_back(std::move(message));
      }
      return store->status().outbox_depth == 0;
    }));
    return all;
  }

  std::filesystem::path root = std::filesystem::temp_directory_path() / ("io2mqtt-store-" + random_id());
  std::filesystem::path folder = root / "state 100%?";
  std::filesystem::path file = folder / "store.db";
  std::filesystem::path log = folder / "store.db-wal";
  StoreConfig config;
  std::atomic<int> totals_found = 0;
  std::optional<Store> store;
};

}  // namespace io2mqtt::store
