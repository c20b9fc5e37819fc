#pragma once

#include <atomic>
#include <memory>

#include "link/directory.hpp"

namespace io2mqtt {

inline constexpr Millis kLongestIdentification = 10s;

/// What a listener and a caller's thread share while the caller is not yet identified.
struct Ticket {
  int descriptor = -1;  ///< In the shared table. The listener closes it.
  TimePoint arrived;
  std::atomic<bool> adopted = false;  ///< The thread has a descriptor of its own.
  /// Whoever sets it first decides: the thread, that the wait is over, or the listener, that the caller is dropped.
  std::atomic<bool> settled = false;
};

/// What it takes to answer a call.
struct Reception {
  Directory& directory;
  const LinkHandlers& handlers;
  std::shared_ptr<Layouts> layouts;
};

/// A caller's thread: finds out which module has dialled in, and then holds that module's link until the call ends.
void answer_call(const Reception& reception, Call call, Ticket& ticket);

}  // namespace io2mqtt
