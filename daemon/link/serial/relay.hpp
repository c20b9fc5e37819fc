#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "link/master.hpp"
#include "util/fd.hpp"

namespace io2mqtt {

/// libmodbus for a line that it must share. It builds each request and checks each reply on a socket pair, and
/// `Carrier` takes the frames to the port and back. On the port itself it would keep no gap, take an echo for a reply,
/// swallow unasked bytes, and hide its frames from the console.
class MasterRelay {
 public:
  using Carrier = std::function<Expected<std::string, WireError>(std::string_view request)>;
  using Call = std::function<WireResult(Master&, Target)>;

  static Expected<std::unique_ptr<MasterRelay>> create();
  MasterRelay(Fd inner, Fd outer, Master master);
  MasterRelay(MasterRelay&&) = delete;

  /// Makes one of the master's calls.
  WireResult run(uint8_t unit, const Call& call, const Carrier& carrier);

 private:
  void carry();

  Fd inner_;
  Fd outer_;
  Master master_;
  const Carrier* carrier_ = nullptr;
  std::optional<WireError> carrier_error_;
};

}  // namespace io2mqtt
