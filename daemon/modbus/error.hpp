#pragma once

#include <cstdint>
#include <string>

#include "util/expected.hpp"

namespace io2mqtt::modbus {

/// Exception codes. A maker may use others.
enum ExceptionCode : uint8_t {
  kIllegalFunction = 0x01,
  kIllegalAddress = 0x02,
  kIllegalValue = 0x03,
  kDeviceFailure = 0x04,
  kAcknowledge = 0x05,
  kBusy = 0x06,
  kMemoryParity = 0x08,
  kNoPath = 0x0A,
  kTargetSilent = 0x0B,
};

/// Why a request failed, named by what follows from it.
struct Error {
  enum class Kind : uint8_t {
    unsent,        ///< Nothing left the gateway, and the transport is closed. It is safe to try again.
    expired,       ///< Nothing left the gateway, because its deadline had passed.
    line_busy,     ///< Nothing left the gateway, because the line never fell silent.
    postponed,     ///< Nothing left the gateway, because the reply could be taken for an overdue one.
    closed,        ///< The transport closed after the request may have left.
    timeout,       ///< No reply.
    garbled,       ///< Bytes came, but no reply to this request.
    foreign_unit,  ///< The only reply named another unit, which is `code`.
    exception,     ///< The device answered with the exception `code`.
  };

  Kind kind = Kind::timeout;
  int code = 0;  ///< For `unsent` and `closed`, an errno value or 0.

  bool may_have_left() const { return kind > Kind::postponed; }
  bool is_exception(int exception) const { return kind == Kind::exception && code == exception; }
  /// The device is there, but does not have what was asked for.
  bool is_refusal() const { return kind == Kind::exception && code >= kIllegalFunction && code <= kIllegalValue; }
  bool is_busy() const { return is_exception(kBusy) || is_exception(kAcknowledge); }
  bool lost_connection() const { return kind == Kind::unsent || kind == Kind::closed; }
  std::string text() const;
};

template <class T>
using OrError = Expected<T, Error>;

}  // namespace io2mqtt::modbus
