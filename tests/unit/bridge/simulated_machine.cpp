#include "bridge/simulated_machine.hpp"

#include <fcntl.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>

#include <array>
#include <csignal>

#include "serial/tty.hpp"
#include "util/log.hpp"

namespace io2mqtt::bridge::model {
namespace {

Machine* running = nullptr;

/// Has the kernel's timer expire at once, and waits until it has.
void expire(int descriptor) {
  // The call's own structure is two pairs of longs, whatever the size of time_t.
  const std::array<long, 4> soon{0, 0, 0, 1};
  syscall(SYS_timerfd_settime, descriptor, TFD_TIMER_ABSTIME, soon.data(), nullptr);
  pollfd timer{descriptor, POLLIN, 0};
  poll(&timer, 1, 10000);
}

}  // namespace

Machine::Machine(World& its_world) : world(its_world) {
  running = this;
  std::signal(SIGPIPE, SIG_IGN);
  log::set_level(log::Level::none);
}

Machine::~Machine() { running = nullptr; }

void Machine::settle() {
  for (bool is_busy = true; is_busy;) {
    loop.restart();
    is_busy = loop.poll() > 0;
    for (const auto& read : readers) is_busy = read() || is_busy;
  }
}

}  // namespace io2mqtt::bridge::model

using io2mqtt::bridge::model::running;

std::chrono::steady_clock::time_point std::chrono::steady_clock::now() noexcept {
  return running != nullptr ? running->world.now() : time_point();
}

extern "C" int timerfd_settime(int descriptor, int /*flags*/, const itimerspec* setting, itimerspec* /*old*/) noexcept {
  if (running == nullptr) return 0;
  const auto wait =
      std::chrono::seconds(setting->it_value.tv_sec) + std::chrono::nanoseconds(setting->it_value.tv_nsec);
  running->world.after(wait, [descriptor, number = ++running->timer_settings[descriptor]] {
    if (running->timer_settings[descriptor] == number) io2mqtt::bridge::model::expire(descriptor);
  });
  return 0;
}

namespace io2mqtt::serial {

void await_descriptors(std::span<pollfd> watched, TimePoint until) {
  ++running->waits;
  // No wait is free, so even a thread that spins lets the time pass.
  const TimePoint earliest = running->world.now() + 10us;
  for (running->settle();; running->settle()) {
    const TimePoint end = poll(watched.data(), watched.size(), 0) > 0 ? earliest : std::max(earliest, until);
    if (running->world.now() >= end) return;
    running->world.step(end);
  }
}

Expected<Tty> Tty::open(const std::string& path, const LineSettings& /*line*/) {
  return Tty(Fd(fcntl(running->serial_ports.at(path).get(), F_DUPFD_CLOEXEC, 0)));
}

Tty::Tty(Fd fd) : fd_(std::move(fd)) {}
Tty::~Tty() = default;
bool Tty::set_line(const LineSettings& /*line*/) { return true; }
bool Tty::keeps_line() const { return true; }
bool Tty::use_kernel_rs485() { return true; }
void Tty::set_modem_lines(bool /*dtr*/, bool /*rts*/) {}
void Tty::set_break(bool /*on*/) {}
ModemLines Tty::modem_lines() const { return {}; }
size_t Tty::unsent() const { return 0; }
void Tty::drop_unsent() {}

}  // namespace io2mqtt::serial
