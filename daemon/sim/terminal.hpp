#pragma once

#include <filesystem>

#include "sim/loop.hpp"
#include "sim/meter.hpp"
#include "util/expected.hpp"

namespace io2mqtt::sim {

/// The meter on a pseudo-terminal, speaking Modbus RTU. A symlink names the terminal, as udev names an adapter.
class MeterTerminal : public Reader {
 public:
  explicit MeterTerminal(Meter meter) : meter_(std::move(meter)) {}
  ~MeterTerminal() override;

  Expected<void> open(Loop& loop, const std::filesystem::path& link);
  void on_readable(int fd) override;

 private:
  void reply_to(std::span<const uint8_t> frame);

  Meter meter_;
  Fd master_;
  Fd slave_;  ///< Held open, or the master would signal a hang-up whenever the gateway is away.
  std::filesystem::path link_;
  Bytes received_;
};

}  // namespace io2mqtt::sim
