#pragma once

#include <functional>
#include <string>

#include "device/module.hpp"
#include "modbus/body.hpp"
#include "modbus/error.hpp"

namespace io2mqtt::polling {

struct ForwardedReply {
  enum class End : uint8_t {
    answered,  ///< By the module, perhaps with an exception of its own.
    refused,   ///< The gateway does not pass such a request on.
    offline,   ///< Exception 0A. Nothing was sent.
    silent,    ///< Exception 0B. No usable reply came.
    busy,      ///< Exception 06. Nothing was sent.
  };

  End end = End::answered;
  std::string body;     ///< With the request's unit id. Unless it was answered, an exception.
  std::string problem;  ///< Why it was not answered.
};

/// Another master's request on its way to a module.
struct ForwardedRequest {
  ModulePtr module;
  std::string body;    ///< At least a unit id, which the module's own replaces, and a function code.
  std::string client;  ///< Who asks, for the log. A client that has one request waiting at a time gets fair turns.
  TimePoint deadline;  ///< It is not sent after this.
  /// Called exactly once, perhaps on the link's thread.
  std::function<void(ForwardedReply)> done;
  /// If set, it is asked on the link's thread just before the request leaves.
  std::function<bool()> still_wanted{};
  bool may_write = false;
  /// If set, it is called after `done`, once the state that a write has left is published.
  std::function<void()> read_back{};
};

inline ForwardedReply refusal(std::string_view request, modbus::ExceptionCode code, std::string why) {
  return {ForwardedReply::End::refused, modbus::refuse(request, code), std::move(why)};
}

/// `end` is offline, silent or busy.
inline ForwardedReply no_answer(std::string_view request, ForwardedReply::End end, std::string why) {
  using enum ForwardedReply::End;
  const auto code = end == offline ? modbus::kNoPath : end == busy ? modbus::kBusy : modbus::kTargetSilent;
  return {end, modbus::refuse(request, code), std::move(why)};
}

}  // namespace io2mqtt::polling
