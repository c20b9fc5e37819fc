#pragma once

#include <algorithm>
#include <array>

#include "polling/identify.hpp"
#include "polling/reconnector.hpp"

namespace io2mqtt::polling {

/// Requests to one unit of a link, with what is learnt about how it wants to be asked.
class ModuleAccess {
 public:
  /// With a profile the gateway knows which reads may be repeated. A user's raw read could clear a register.
  enum class Reads : uint8_t { raw, by_profile };

  ModuleAccess(modbus::Client& client, Reconnector& reconnector, modbus::Target target, Reads reads = Reads::raw)
      : client_(client), reconnector_(reconnector), target_(target), reads_(reads) {}

  modbus::Target& target() { return target_; }
  const modbus::Target& target() const { return target_; }
  TimePoint answered_at() const { return answered_at_; }

  /// Runs before each try of a request, and opens the connection. It is told whether the request writes.
  using Prepare = std::function<Expected<void, Trouble>(bool writes)>;
  /// The least that a Prepare does.
  Expected<void, Trouble> connect(bool writes);

  struct ReadOptions {
    bool clears = false;
    /// Somebody waits for it. A device that is busy is then asked again, within its timeout.
    bool urgent = false;
    std::optional<Millis> timeout;
  };

  /// A connection that has worked and turns out to be closed is made anew, and the read is sent again.
  Expected<std::span<const uint16_t>, Trouble> read(Block block, const ReadOptions& options, const Prepare& prepare);
  /// The device gets it once at most, and not after the deadline. Returns its acknowledgement.
  Expected<std::string, Trouble> write(modbus::WriteRequest& request, const modbus::Exchanger::Options& options,
                                       const Prepare& prepare);
  /// Another master's request, which is not sent again once it may have left. Returns the body of the reply, which may
  /// be an exception, with the request's unit id.
  Expected<std::string, Trouble> forward(std::string_view request, modbus::Exchanger::Options options,
                                         const Prepare& prepare);

 private:
  void note_reply(const modbus::Error* error);
  Trouble trouble_with(const modbus::Error& error, TimePoint asked_at);

  modbus::Client& client_;
  Reconnector& reconnector_;
  modbus::Target target_;
  Reads reads_;
  TimePoint answered_at_;
  /// For coils and for registers: the device has no function 5, or no function 6.
  std::array<bool, 2> needs_multiple_{};
};

/// A coil whose `on_value` is a word of the maker's own gets that word as it is.
inline modbus::WriteRequest write_request(Block block, std::vector<uint16_t> words, bool multiple) {
  const bool raw = holds_bits(block.table) && block.count == 1 && !multiple && words.front() > 1;
  return {block, std::move(words), multiple, raw};
}

/// The pauses between reads of a device that needs time.
inline Millis next_pause(Millis last) { return std::clamp<Millis>(2 * last, 5ms, 50ms); }

}  // namespace io2mqtt::polling
