#include "link/writer.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cerrno>
#include <thread>

#include "device/codec.hpp"

namespace io2mqtt {
namespace {

constexpr Millis kFirstReadBackPause = 5ms;
constexpr Millis kLongestReadBackPause = 50ms;
constexpr int kAcknowledge = 0x05;
constexpr int kGatewayTargetSilent = 0x0B;

WriteFailure failure_of_write(const std::string& point, const WireError& error) {
  if (error.kind == WireError::Kind::unsent) {
    if (error.code == ETIME)
      return {Outcome::expired, fmt::format("the command waited too long; {} was not written", point)};
    return {Outcome::offline, fmt::format("{}; {} was not written", error.text(), point)};
  }
  // A gateway in between that heard no reply cannot know either.
  if (error.kind == WireError::Kind::exception && error.code != kGatewayTargetSilent) {
    return {Outcome::rejected, fmt::format("the module refused {}: {}", point, error.text())};
  }
  return {Outcome::outcome_unknown,
          fmt::format("the write of {} was sent, and then: {}; it is not repeated, so look at the state", point,
                      error.text())};
}

}  // namespace

Written Writer::read_first() {
  const auto read = unit_.read(wire_, ReadExtent::all);
  if (read) return {};
  return failure(WriteFailure{Outcome::offline, "the module could not be read first: " + read.error().text});
}

Expected<std::span<const uint16_t>, WriteFailure> Writer::current(size_t point) const {
  const auto words = unit_.tracker().registers().words(point);
  if (!words.empty()) return words;
  return failure(WriteFailure{Outcome::rejected, fmt::format("the module refuses to read {}", point_at(point).name)});
}

Written Writer::write(size_t point, std::vector<uint16_t> words) {
  const Point& described = point_at(point);
  const Block block{described.write_table.value_or(described.table), described.address, described.width()};
  const TimePoint sent = Clock::now();
  const WireResult result = wire_.write(unit_.target(), block, words, deadline_);
  sent_any_ = sent_any_ || result || result.error().kind != WireError::Kind::unsent;
  // With this exception a module says that it has accepted the write, and needs time for it.
  if (result || (result.error().kind == WireError::Kind::exception && result.error().code == kAcknowledge)) {
    expected_.push_back({point, std::move(words), sent});
    return {};
  }
  WriteFailure failed = failure_of_write(described.name, result.error());
  if (failed.outcome == Outcome::outcome_unknown) unit_.note_failure(trouble_from(result.error(), unit_.target()));
  return failure(std::move(failed));
}

Written Writer::write_bool(size_t point, bool on, Millis lasts) {
  const Point& described = point_at(point);
  uint16_t others = 0;
  if (described.bit) {
    const auto words = current(point);
    if (!words) return failure(words.error());
    others = words->front();
  }
  auto written = write(point, {encode_bool(described, on, others)});
  if (written) expected_.back().lasts = lasts;
  return written;
}

// libmodbus does not compare a write's echo, and some devices acknowledge before they act: only reading back tells.
Written Writer::confirm() {
  const TimePoint give_up = Clock::now() + unit_.target().timeout;
  for (Millis pause = kFirstReadBackPause; !expected_.empty(); pause = std::min(2 * pause, kLongestReadBackPause)) {
    const auto read = unit_.read(wire_, ReadExtent::all);
    const TimePoint now = Clock::now();
    const bool last = now >= give_up || !wire_.is_open() || !unit_.is_online();
    if (read) {
      std::erase_if(expected_, [&](const Expectation& expected) {
        if (!is_met(expected, now)) return false;
        confirmed_.emplace_back(expected.point, unit_.tracker().value(expected.point));
        return true;
      });
    }
    if (expected_.empty()) break;
    if (last) {
      const size_t point = std::exchange(expected_, {}).front().point;
      const std::string& name = point_at(point).name;
      return failure(
          read ? WriteFailure{Outcome::not_confirmed, fmt::format("the module took the write, but {} reads back as {}",
                                                                  name, value_json(unit_.tracker().value(point)))}
               : WriteFailure{Outcome::outcome_unknown,
                              fmt::format("the module took the write of {}, but could not be read back: {}", name,
                                          read.error().text)});
    }
    std::this_thread::sleep_until(std::min(now + pause, give_up));
  }
  return {};
}

bool Writer::is_met(const Expectation& expected, TimePoint now) const {
  const Point& point = point_at(expected.point);
  const auto words = unit_.tracker().registers().words(expected.point);
  if (words.empty()) return false;
  if (decode(point, words) == decode(point, expected.words)) return true;
  if (expected.lasts > 0ms && now - expected.sent >= expected.lasts) return true;
  const auto counter = unit_.tracker().counter_point_at(expected.point);
  if (!counter) return false;
  // A counter that was set goes on counting.
  const uint64_t mask = ~uint64_t{0} >> (64 - 16 * point.width());
  const uint64_t since = (raw_bits(point, words) - raw_bits(point, expected.words)) & mask;
  return static_cast<double>(since) <= 1 + point_at(*counter).max_hz * to_seconds(now - expected.sent);
}

}  // namespace io2mqtt
