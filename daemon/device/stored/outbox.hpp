#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

// What the MQTT side needs from the store, so that neither includes the other. Any thread may call; no call waits for
// the disk.
namespace io2mqtt {
inline namespace device {

struct OutboxMessage {
  enum class Kind : uint8_t { event, history };

  uint64_t id = 0;
  Kind kind = Kind::event;
  std::string module;
  std::string payload;  ///< Ready to publish, with "replayed" where it applies.
};

/// Messages that are kept until the broker has acknowledged them.
class Outbox {
 public:
  virtual ~Outbox() = default;

  /// The next messages in order, each once for a session. Fewer than `most`, or none, may be at hand.
  virtual std::vector<OutboxMessage> take(size_t most) = 0;
  virtual void acknowledge(uint64_t id) = 0;
  /// The session began or ended. After an end, all that is not acknowledged is given out again.
  virtual void set_connected(bool connected) = 0;
};

/// Small facts that outlive a restart, such as which retained topics are out there.
class KeyValueStore {
 public:
  virtual ~KeyValueStore() = default;

  virtual std::map<std::string, std::string> notes(const std::string& section) const = 0;
  /// Writing what is already there costs nothing.
  virtual void write_note(const std::string& section, const std::string& key, const std::string& text) = 0;
  virtual void erase_note(const std::string& section, const std::string& key) = 0;
};

}  // namespace device
}  // namespace io2mqtt
