#include "util/log.hpp"

#include <spdlog/logger.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cstdlib>

#include "util/log_sink.hpp"
#include "util/text.hpp"

namespace io2mqtt::log {
namespace {

/// systemd names the journal's stream in the environment, which a child with a redirected stream also inherits.
bool stderr_is_journal() {
  const char* stream = std::getenv("JOURNAL_STREAM");
  struct stat file {};
  return stream != nullptr && fstat(STDERR_FILENO, &file) == 0 &&
         fmt::format("{}:{}", file.st_dev, file.st_ino) == stream;
}

struct Output {
  Output() { logger.set_pattern(journal ? "%v" : "%Y-%m-%dT%H:%M:%S.%eZ %l: %v", spdlog::pattern_time_type::utc); }

  bool journal = stderr_is_journal();
  std::shared_ptr<Sink> sink = std::make_shared<Sink>(STDERR_FILENO);
  spdlog::logger logger{"io2mqtt", sink};
};

Output& output() {
  // It is never destroyed, since a thread may log while the process ends.
  static auto* const instance = new Output;
  return *instance;
}

spdlog::level::level_enum to_spdlog(Level level) {
  constexpr std::array levels{spdlog::level::debug, spdlog::level::info, spdlog::level::warn, spdlog::level::err,
                              spdlog::level::off};
  return levels.at(static_cast<size_t>(level));
}

}  // namespace

void set_level(Level level) { output().logger.set_level(to_spdlog(level)); }

void never_wait() { output().sink->never_wait(); }

void flush(std::chrono::milliseconds longest) { output().sink->wait_until_written(longest); }

bool enabled(Level level) { return output().logger.should_log(to_spdlog(level)); }

void write(Level level, std::string_view line) {
  if (!enabled(level)) return;
  constexpr std::array priorities{"<7>", "<6>", "<4>", "<3>"};
  const std::string text = (output().journal ? priorities.at(static_cast<size_t>(level)) : "") + printable(line);
  output().logger.log(to_spdlog(level), spdlog::string_view_t(text));
}

}  // namespace io2mqtt::log
