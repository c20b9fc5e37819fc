#pragma once

#include <filesystem>
#include <functional>
#include <map>

#include "sim/loop.hpp"
#include "sim/modbus.hpp"
#include "util/expected.hpp"

namespace io2mqtt::sim {

/// Units on a pseudo-terminal, speaking Modbus RTU. A symlink names the terminal, as udev names an adapter.
class Terminal : public Reader {
 public:
  /// Gives the unit, brought up to date for a request, or null if it does not answer now.
  using Reach = std::function<Unit*()>;

  ~Terminal() override;

  void add(uint8_t unit_id, Reach reach) { units_[unit_id] = std::move(reach); }

  Expected<void> open(Loop& loop, const std::filesystem::path& link);
  void on_readable(int fd) override;

 private:
  void reply_to(std::span<const uint8_t> frame);

  std::map<uint8_t, Reach> units_;
  Fd master_;
  Fd slave_;  ///< Held open, or the master would signal a hang-up whenever the gateway is away.
  std::filesystem::path link_;
  Bytes received_;
};

}  // namespace io2mqtt::sim
