#include "service/daemon.hpp"

#include <fcntl.h>
#include <malloc.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/signalfd.h>

#include <array>
#include <csignal>

#include "config/load.hpp"
#include "net/open_files.hpp"
#include "service/gateway.hpp"
#include "service/stop_signal.hpp"
#include "service/supervisor.hpp"
#include "service/unused_memory.hpp"
#include "util/log.hpp"

namespace io2mqtt::service {
namespace {

constexpr Millis kChoreInterval = 1s;
constexpr Millis kLongestLogFlush = 200ms;
constexpr auto kSummaryInterval = 1h;

/// If standard error were closed, a socket or the store could get its number, and the log would be written to that.
void fill_standard_descriptors() {
  for (;;) {
    Fd null(open("/dev/null", O_RDWR));
    if (!null || null.get() > STDERR_FILENO) return;
    null.release();
  }
}

/// Checking a large store on an SD card can take minutes. Nothing is in memory yet that a stop would lose.
void wait_for_store() {
  Supervisor::still_starting();
  if (!is_stop_pending()) return;
  log::info("stopping");
  _exit(0);
}

}  // namespace

Daemon::Daemon(std::string config_file) : config_file_(std::move(config_file)) {
  // With one heap for all threads, the links use the gaps that reading the configuration has left.
  mallopt(M_ARENA_MAX, 1);
  fill_standard_descriptors();
  net::raise_open_files_limit();
  sigset_t signals;
  sigemptyset(&signals);
  for (const int signal : {SIGHUP, SIGINT, SIGTERM}) sigaddset(&signals, signal);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  // A limit on the size of files is a full disk, which the store copes with.
  std::signal(SIGXFSZ, SIG_IGN);
  signals_.reset(signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC));
  wake_.reset(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC));
}

void Daemon::run(Config config) {
  log::set_level(config.log_level);
  log::info("io2mqtt {} starts with {} modules from {}", IO2MQTT_VERSION, config.modules.size(), config_file_);
  for (const std::string& warning : config_warnings(config)) log::warning("{}", warning);
  log::never_wait();
  release_unused_memory();
  Gateway gateway(
      std::move(config), [this] { eventfd_write(wake_.get(), 1); }, wait_for_store);
  release_unused_memory();
  Supervisor supervisor;
  Supervisor::ready();

  TimePoint summary_at = Clock::now() + kSummaryInterval;
  for (int signal = 0; signal != SIGTERM && signal != SIGINT; signal = wait_for_signal(kChoreInterval)) {
    if (signal == SIGHUP) reload(gateway);
    const TimePoint now = Clock::now();
    gateway.attend(now);
    const Overview overview = gateway.overview();
    supervisor.report(overview, gateway.is_healthy());
    if (now < summary_at) continue;
    summary_at = now + kSummaryInterval;
    if (overview.modules_offline > 0 || !overview.broker.connected) {
      log::warning("{}; `io2mqtt status` tells why", status_line(overview));
    }
  }

  Supervisor::stopping();
  log::info("stopping");
  const bool stopped = gateway.stop();
  log::flush(kLongestLogFlush);
  // A thread that hangs in a driver or on the disk cannot be interrupted. All that can be saved is on disk by now.
  if (!stopped) _exit(0);
}

/// 0 after the time, or when a part asks for attention.
int Daemon::wait_for_signal(Millis longest) {
  std::array<pollfd, 2> watched{{{signals_.get(), POLLIN, 0}, {wake_.get(), POLLIN, 0}}};
  if (poll(watched.data(), watched.size(), static_cast<int>(longest.count())) <= 0) return 0;
  eventfd_t wakes = 0;
  eventfd_read(wake_.get(), &wakes);
  signalfd_siginfo signal{};
  return read(signals_.get(), &signal, sizeof signal) == sizeof signal ? static_cast<int>(signal.ssi_signo) : 0;
}

void Daemon::reload(Gateway& gateway) {
  Supervisor::reloading();
  if (!gateway.is_healthy()) {
    // A reload would wait for the thread that is stuck.
    constexpr const char* kStuck = "not reloaded, since a thread has stopped making progress; restart the gateway";
    log::error("{}", kStuck);
    gateway.note_failed_reload(kStuck);
  } else if (auto config = load_config(config_file_)) {
    log::set_level(config->log_level);
    for (const std::string& warning : config_warnings(*config)) log::warning("{}", warning);
    gateway.reconfigure(std::move(*config));
    release_unused_memory();
  } else {
    for (const auto& mistake : config.error()) log::error("{}", mistake);
    log::error("not reloaded: the running configuration stays in force until the file is fixed");
    // A mistake may quote the file, and so a secret: its text goes to the log alone.
    gateway.note_failed_reload(
        "the last reload failed, and the earlier configuration is in force; `io2mqtt check` lists the mistakes");
  }
  Supervisor::ready();
}

}  // namespace io2mqtt::service
