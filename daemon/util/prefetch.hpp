#pragma once

#include <atomic>
#include <cstddef>
#include <span>

// A large fleet does not fit the processor's cache, so a poll would wait for memory at each object that it touches.
// These ask for all of an object at once, and do not wait.
namespace io2mqtt {

template <class T>
void prefetch_all(std::span<const T> items) {
  constexpr size_t kCacheLine = 64;
  const std::span<const std::byte> bytes = std::as_bytes(items);
  for (size_t offset = 0; offset < bytes.size(); offset += kCacheLine) __builtin_prefetch(&bytes[offset]);
  if (!bytes.empty()) __builtin_prefetch(&bytes.back());
  // GCC takes a function that only prefetches for one without effect, and leaves its calls out.
  std::atomic_signal_fence(std::memory_order_seq_cst);
}

template <class T>
void prefetch(const T& object) {
  prefetch_all(std::span(&object, 1));
}

}  // namespace io2mqtt
