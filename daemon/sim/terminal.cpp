#include "sim/terminal.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <termios.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdlib>

#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::sim {
namespace {

constexpr size_t kShortestRtuFrame = 4;
constexpr size_t kLongestRtuFrame = 256;

}  // namespace

Terminal::~Terminal() {
  std::error_code ignored;
  if (!link_.empty()) std::filesystem::remove(link_, ignored);
}

Expected<void> Terminal::open(Loop& loop, const std::filesystem::path& link) {
  master_.reset(posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC));
  std::array<char, 64> name{};
  if (master_ && unlockpt(master_.get()) == 0 && ptsname_r(master_.get(), name.data(), name.size()) == 0) {
    slave_.reset(::open(name.data(), O_RDWR | O_NOCTTY | O_CLOEXEC));
  }
  termios line{};
  if (!slave_ || tcgetattr(slave_.get(), &line) != 0 || !loop.watch(master_.get(), *this)) {
    return failure("cannot open a pseudo-terminal: " + error_text(errno));
  }
  cfmakeraw(&line);
  tcsetattr(slave_.get(), TCSANOW, &line);

  // Only a link that a killed simulator left behind is replaced.
  std::error_code error;
  if (std::filesystem::read_symlink(link, error).parent_path() == "/dev/pts") std::filesystem::remove(link, error);
  std::filesystem::create_symlink(name.data(), link, error);
  if (error) return failure(fmt::format("cannot make the link {}: {}", printable(link.string()), error.message()));
  link_ = link;
  return {};
}

void Terminal::on_readable(int fd) {
  std::array<uint8_t, kLongestRtuFrame> buffer{};
  const ssize_t count = ::read(fd, buffer.data(), buffer.size());
  if (count <= 0) return;
  received_.insert(received_.end(), buffer.begin(), buffer.begin() + count);
  // A pseudo-terminal keeps no timing, so a request is whatever ends here with a good checksum.
  for (size_t start = 0; start + kShortestRtuFrame <= received_.size(); ++start) {
    const auto frame = std::span(received_).subspan(start);
    if ((frame[0] != 0 && !units_.contains(frame[0])) || rtu_crc(frame) != 0) continue;
    reply_to(frame);
    received_.clear();
  }
  if (received_.size() > kLongestRtuFrame) received_.erase(received_.begin(), received_.end() - kLongestRtuFrame);
}

void Terminal::reply_to(std::span<const uint8_t> frame) {
  Bytes reply{frame[0]};
  for (const auto& [unit_id, reach] : units_) {
    Unit* unit = frame[0] == unit_id || frame[0] == 0 ? reach() : nullptr;
    if (unit != nullptr) answer(*unit, frame.subspan(1, frame.size() - 3), reply);
  }
  if (frame[0] == 0 || reply.size() == 1) return;  // a broadcast, or a unit that is cut off
  const uint16_t crc = rtu_crc(reply);
  reply.push_back(crc & 0xFF);
  reply.push_back(crc >> 8);
  if (::write(master_.get(), reply.data(), reply.size()) < 0)
    log::debug("the terminal lost a reply: {}", error_text(errno));
}

}  // namespace io2mqtt::sim
