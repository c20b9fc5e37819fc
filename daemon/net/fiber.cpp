#include "net/fiber.hpp"

#include <boost/context/fiber.hpp>
#include <boost/context/protected_fixedsize_stack.hpp>
#include <memory>
#include <utility>
#include <vector>

#include "net/stack_switch.hpp"

namespace io2mqtt::net {
namespace {

/// Only the pages that are touched take memory. A page below the stack turns an overflow into a crash.
constexpr size_t kStackBytes = StackSwitch::kSanitized ? 1024 << 10 : 128 << 10;
/// Enough for the links that poll at one instant.
constexpr size_t kIdleFibersKept = 256;

thread_local Fiber* running = nullptr;

}  // namespace

class Fiber {
 public:
  Fiber() {
    boost::context::protected_fixedsize_stack allocator(kStackBytes);
    const boost::context::stack_context stack = allocator.allocate();
    switch_.set_stack(stack.sp, stack.size);
    self_ =
        boost::context::fiber(std::allocator_arg, boost::context::preallocated(stack.sp, stack.size, stack), allocator,
                              [this](boost::context::fiber&& caller) { return main(std::move(caller)); });
  }
  Fiber(const Fiber&) = delete;
  Fiber& operator=(const Fiber&) = delete;

  /// Only an idle fiber is destroyed. With no work it runs to its end.
  ~Fiber() { enter(); }

  void set_work(std::function<void()> work) { work_ = std::move(work); }
  bool is_idle() const { return !work_; }

  void enter() {
    Fiber* const outer = std::exchange(running, this);
    switch_.before_entering();
    self_ = std::move(self_).resume();
    switch_.after_leaving();
    running = outer;
  }

  void leave() {
    switch_.before_leaving(false);
    caller_ = std::move(caller_).resume();
    switch_.after_entering();
  }

 private:
  boost::context::fiber main(boost::context::fiber&& caller) {
    switch_.after_entering();
    caller_ = std::move(caller);
    while (work_) {
      work_();
      work_ = nullptr;
      leave();
    }
    switch_.before_leaving(true);
    return std::move(caller_);
  }

  StackSwitch switch_;
  boost::context::fiber self_;
  boost::context::fiber caller_;
  std::function<void()> work_;
};

namespace {

std::vector<std::unique_ptr<Fiber>>& idle_fibers() {
  thread_local std::vector<std::unique_ptr<Fiber>> fibers;
  return fibers;
}

/// While it has work a fiber is owned by whoever will resume it.
void run_fiber(Fiber* fiber) {
  fiber->enter();
  if (!fiber->is_idle()) return;
  std::unique_ptr<Fiber> idle(fiber);
  if (idle_fibers().size() < kIdleFibersKept) idle_fibers().push_back(std::move(idle));
}

}  // namespace

void start_fiber(std::function<void()> work) {
  auto& idle = idle_fibers();
  if (idle.empty()) idle.push_back(std::make_unique<Fiber>());
  Fiber* const fiber = idle.back().release();
  idle.pop_back();
  fiber->set_work(std::move(work));
  run_fiber(fiber);
}

void suspend(Fiber*& waiting) {
  waiting = running;
  waiting->leave();
}

void resume(Fiber*& waiting) { run_fiber(std::exchange(waiting, nullptr)); }

}  // namespace io2mqtt::net
