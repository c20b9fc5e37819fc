#pragma once

#include <vector>

#include "device/command.hpp"
#include "link/unit.hpp"

namespace io2mqtt {

/// Why a write is not known to have been done.
struct WriteFailure {
  Outcome outcome = Outcome::offline;
  std::string message;
};

using Written = Expected<void, WriteFailure>;

/// Writes points of one module, each once, and reads them back. Only for a unit that has been read on this connection.
class Writer {
 public:
  /// No write leaves after the deadline.
  Writer(Unit& unit, Wire& wire, TimePoint deadline) : unit_(unit), wire_(wire), deadline_(deadline) {}

  /// Reads the module, for a step that rests on what it holds now.
  Written read_first();
  /// The point as last read. Fails if the device refuses to give it.
  Expected<std::span<const uint16_t>, WriteFailure> current(size_t point) const;

  Written write(size_t point, std::vector<uint16_t> words);
  /// A relay that the module drops by itself after `lasts` counts as confirmed if that time is over.
  Written write_bool(size_t point, bool on, Millis lasts = 0ms);
  /// Reads until all that was written reads back, for at most the module's timeout.
  Written confirm();

  /// The points that were written and have read back, with what was read.
  const std::vector<std::pair<size_t, Value>>& confirmed() const { return confirmed_; }
  /// Whether any write may have reached the module.
  bool sent_any() const { return sent_any_; }

 private:
  struct Expectation {
    size_t point = 0;
    std::vector<uint16_t> words;
    TimePoint sent;
    Millis lasts{0};
  };

  bool is_met(const Expectation& expected, TimePoint now) const;
  const Point& point_at(size_t index) const { return unit_.tracker().layout().points[index]; }

  Unit& unit_;
  Wire& wire_;
  TimePoint deadline_;
  std::vector<Expectation> expected_;
  std::vector<std::pair<size_t, Value>> confirmed_;
  bool sent_any_ = false;
};

}  // namespace io2mqtt
