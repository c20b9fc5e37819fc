#pragma once

#include <cstddef>

#if defined(__has_feature)
#define IO2MQTT_HAS_FEATURE(name) __has_feature(name)
#else
#define IO2MQTT_HAS_FEATURE(name) 0
#endif

#if defined(__SANITIZE_ADDRESS__) || IO2MQTT_HAS_FEATURE(address_sanitizer)
#include <sanitizer/asan_interface.h>
#define IO2MQTT_ADDRESS_SANITIZER
#elif defined(__SANITIZE_THREAD__) || IO2MQTT_HAS_FEATURE(thread_sanitizer)
#include <sanitizer/tsan_interface.h>
#define IO2MQTT_THREAD_SANITIZER
#endif

// A sanitizer must be told when a thread changes stacks, and Debian's Boost.Context is not built to tell it.
namespace io2mqtt::net {

#if defined(IO2MQTT_ADDRESS_SANITIZER)

class StackSwitch {
 public:
  static constexpr bool kSanitized = true;

  ~StackSwitch() { __asan_unpoison_memory_region(bottom_, size_); }
  void set_stack(void* top, size_t size) {
    bottom_ = static_cast<char*>(top) - size;
    size_ = size;
  }
  void before_entering() { __sanitizer_start_switch_fiber(&outer_state_, bottom_, size_); }
  void after_entering() { __sanitizer_finish_switch_fiber(inner_state_, &outer_bottom_, &outer_size_); }
  void before_leaving(bool ends) {
    __sanitizer_start_switch_fiber(ends ? nullptr : &inner_state_, outer_bottom_, outer_size_);
  }
  void after_leaving() { __sanitizer_finish_switch_fiber(outer_state_, nullptr, nullptr); }

 private:
  const void* bottom_ = nullptr;
  size_t size_ = 0;
  const void* outer_bottom_ = nullptr;
  size_t outer_size_ = 0;
  void* inner_state_ = nullptr;
  void* outer_state_ = nullptr;
};

#elif defined(IO2MQTT_THREAD_SANITIZER)

class StackSwitch {
 public:
  static constexpr bool kSanitized = true;

  ~StackSwitch() { __tsan_destroy_fiber(inner_); }
  void set_stack(void* /*top*/, size_t /*size*/) {}
  // These two must not return on another of the sanitizer's call stacks than they were called on.
  [[gnu::always_inline]] void before_entering() {
    outer_ = __tsan_get_current_fiber();
    __tsan_switch_to_fiber(inner_, 0);
  }
  [[gnu::always_inline]] void after_leaving() { __tsan_switch_to_fiber(outer_, 0); }
  void after_entering() {}
  void before_leaving(bool /*ends*/) {}

 private:
  void* inner_ = __tsan_create_fiber(0);
  void* outer_ = nullptr;
};

#else

class StackSwitch {
 public:
  static constexpr bool kSanitized = false;

  void set_stack(void* /*top*/, size_t /*size*/) {}
  void before_entering() {}
  void after_entering() {}
  void before_leaving(bool /*ends*/) {}
  void after_leaving() {}
};

#endif

}  // namespace io2mqtt::net
