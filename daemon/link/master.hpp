#pragma once

#include <functional>
#include <memory>
#include <span>

#include "device/module_spec.hpp"
#include "link/wire.hpp"

namespace io2mqtt {

/// libmodbus's checked calls on a descriptor that the caller opened, set up, drains and closes.
class Master {
 public:
  /// Refuses a descriptor that libmodbus would abort on.
  static Expected<Master> attach(int descriptor, Framing framing);

  Master(Master&& other) noexcept;
  Master& operator=(Master&& other) noexcept;
  ~Master();

  /// RTU only: `hook` runs between sending a request and reading its reply, to consume a local echo.
  void after_sending(std::function<void()> hook);

  /// `target.timeout` applies to the reply's first byte, and to each pause within it.
  WireResult read(Target target, Block block, std::span<uint16_t> words);
  /// Functions 05 and 06 for one address, 0F and 10 for more.
  WireResult write(Target target, Block block, std::span<const uint16_t> words);

 private:
  struct Context;
  explicit Master(std::unique_ptr<Context> context);

  std::unique_ptr<Context> context_;
};

}  // namespace io2mqtt
