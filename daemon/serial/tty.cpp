#include "serial/tty.hpp"

// The kernel's termios2 takes any baud rate. It clashes with <termios.h>.
#include <asm/termbits.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <linux/major.h>
#include <linux/serial.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cmath>

#include "util/text.hpp"

namespace io2mqtt::serial {
namespace {

std::string open_failure(const std::string& path, int error) {
  switch (error) {
    case ENOENT:
    case ENODEV:
    case ENXIO:
      return fmt::format("{} is missing; plug the adapter in, or look for its name in /dev/serial/by-id", path);
    case EACCES:
    case EPERM:
      return fmt::format("no permission to open {}; add the gateway's user to the device's group, usually dialout",
                         path);
    case EBUSY: return fmt::format("{} is in use by another program; stop it (`fuser -v` names it)", path);
    case EISDIR:
    case ENOTTY: return fmt::format("{} is not a serial port; check \"device\"", path);
    default: return fmt::format("cannot open {}: {}", path, error_text(error));
  }
}

/// A listed rate goes by its code, which is all that stty and some drivers understand.
tcflag_t rate_flag(uint32_t baud) {
  constexpr std::array<std::pair<uint32_t, tcflag_t>, 13> listed{{{300, B300},
                                                                  {600, B600},
                                                                  {1200, B1200},
                                                                  {2400, B2400},
                                                                  {4800, B4800},
                                                                  {9600, B9600},
                                                                  {19200, B19200},
                                                                  {38400, B38400},
                                                                  {57600, B57600},
                                                                  {115200, B115200},
                                                                  {230400, B230400},
                                                                  {460800, B460800},
                                                                  {921600, B921600}}};
  for (const auto& [rate, flag] : listed) {
    if (rate == baud) return flag;
  }
  return BOTHER;
}

tcflag_t character_flags(const LineSettings& line) {
  constexpr std::array<tcflag_t, 4> sizes{CS5, CS6, CS7, CS8};
  constexpr std::array<tcflag_t, 5> parities{0, PARENB, PARENB | PARODD, PARENB | CMSPAR | PARODD, PARENB | CMSPAR};
  return sizes.at(line.data_bits - 5U) | parities.at(static_cast<size_t>(line.parity)) |
         (line.stop_bits == 2 ? CSTOPB : 0);
}

std::string bytes_of(const termios2& mode) { return {reinterpret_cast<const char*>(&mode), sizeof mode}; }

/// Without this an FTDI adapter holds each reply back for 16 ms.
void ask_for_low_latency(int descriptor) {
  serial_struct serial{};
  if (ioctl(descriptor, TIOCGSERIAL, &serial) != 0) return;
  serial.flags |= ASYNC_LOW_LATENCY;
  ioctl(descriptor, TIOCSSERIAL, &serial);
}

}  // namespace

Expected<Tty> Tty::open(const std::string& path, const LineSettings& line) {
  Fd fd(::open(path.c_str(), O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC));
  if (!fd || isatty(fd.get()) == 0) return failure(open_failure(path, errno));
  // Programs claim a port in either of two ways, and root may open it in spite of the second.
  if (flock(fd.get(), LOCK_EX | LOCK_NB) != 0) return failure(open_failure(path, EBUSY));
  ioctl(fd.get(), TIOCEXCL);

  Tty tty(std::move(fd));
  if (!tty.set_line(line)) {
    return failure(
        fmt::format("{} cannot do {}; choose other line settings or another adapter", path, line_text(line)));
  }
  ask_for_low_latency(tty.descriptor());
  ioctl(tty.descriptor(), TCFLSH, TCIOFLUSH);
  return tty;
}

Tty::Tty(Fd fd) : fd_(std::move(fd)) {}

Tty::~Tty() {
  if (!fd_) return;
  // Closing would wait for the rest to leave, and a pseudo-terminal would stay claimed.
  drop_unsent();
  ioctl(fd_.get(), TIOCNXCL);
}

bool Tty::set_line(const LineSettings& line) {
  termios2 mode{};
  mode.c_iflag = IGNBRK;
  mode.c_cflag = CREAD | CLOCAL | HUPCL | rate_flag(line.baud) | character_flags(line);
  mode.c_ispeed = mode.c_ospeed = line.baud;
  mode.c_cc[VMIN] = 1;
  if (ioctl(fd_.get(), TCSETS2, &mode) != 0) {
    // qemu-user has only the older call, which takes the listed rates and the start of the same structure.
    const bool unknown = errno == ENOTTY || errno == ENOSYS;
    return unknown && rate_flag(line.baud) != BOTHER && ioctl(fd_.get(), TCSETS, &mode) == 0;
  }
  if (ioctl(fd_.get(), TCGETS2, &mode) != 0) return false;
  mode_ = bytes_of(mode);
  if (is_pseudo_terminal()) return true;
  // A driver does not refuse: it reports what it did instead. A UART bears a few percent.
  return std::abs(static_cast<double>(mode.c_ospeed) / line.baud - 1) < 0.04 &&
         (mode.c_cflag & (CSIZE | PARENB | PARODD | CMSPAR | CSTOPB)) == character_flags(line);
}

bool Tty::keeps_line() const {
  termios2 mode{};
  return mode_.empty() || ioctl(fd_.get(), TCGETS2, &mode) != 0 || bytes_of(mode) == mode_;
}

bool Tty::is_pseudo_terminal() const {
  struct stat file {};
  return fstat(fd_.get(), &file) == 0 && major(file.st_rdev) >= UNIX98_PTY_SLAVE_MAJOR &&
         major(file.st_rdev) < UNIX98_PTY_SLAVE_MAJOR + UNIX98_PTY_MAJOR_COUNT;
}

bool Tty::use_kernel_rs485() {
  // The board's device tree may have set the polarity and the delays.
  serial_rs485 mode{};
  if (ioctl(fd_.get(), TIOCGRS485, &mode) != 0) return false;
  mode.flags |= SER_RS485_ENABLED;
  if ((mode.flags & SER_RS485_RTS_AFTER_SEND) == 0) mode.flags |= SER_RS485_RTS_ON_SEND;
  return ioctl(fd_.get(), TIOCSRS485, &mode) == 0;
}

void Tty::set_modem_lines(bool dtr, bool rts) {
  int lines = 0;
  if (ioctl(fd_.get(), TIOCMGET, &lines) != 0) return;
  lines = (lines & ~(TIOCM_DTR | TIOCM_RTS)) | (dtr ? TIOCM_DTR : 0) | (rts ? TIOCM_RTS : 0);
  ioctl(fd_.get(), TIOCMSET, &lines);
}

void Tty::set_break(bool on) { ioctl(fd_.get(), on ? TIOCSBRK : TIOCCBRK); }

ModemLines Tty::modem_lines() const {
  int lines = 0;
  ioctl(fd_.get(), TIOCMGET, &lines);
  return {(lines & TIOCM_CTS) != 0, (lines & TIOCM_DSR) != 0, (lines & TIOCM_RI) != 0, (lines & TIOCM_CD) != 0};
}

size_t Tty::unsent() const {
  int count = 0;
  ioctl(fd_.get(), TIOCOUTQ, &count);
  return static_cast<size_t>(count);
}

void Tty::drop_unsent() { ioctl(fd_.get(), TCFLSH, TCOFLUSH); }

void await_descriptors(std::span<pollfd> watched, TimePoint until) {
  const TimePoint now = Clock::now();
  const timespec timeout = to_timespec(std::clamp(until, now, now + 1h) - now);
  ppoll(watched.data(), watched.size(), &timeout, nullptr);
}

}  // namespace io2mqtt::serial
