#pragma once

#include "polling/module/linked_module.hpp"

namespace io2mqtt::polling {

inline constexpr const char* kModuleReconfigured = "the module was reconfigured";

/// Anything but a poll that needs the link. It runs in turns, and never sleeps in one: if it has to wait, its turn ends
/// and it names the earliest time for the next.
class Job {
 public:
  /// The most urgent first.
  enum class Rank : uint8_t {
    off,
    command,
    guest,  ///< Another master, or the explorer.
  };

  /// What a job that has begun keeps from its module until its next turn.
  enum class Hold : uint8_t {
    nothing,
    commands,  ///< Other masters' writes too, so that all are done in the order in which they came.
    writes,    ///< Also OFFs: a write is being read back, and another could write its old value back with a neighbour.
  };

  /// `module` is null for a job that needs the link alone.
  Job(Rank rank, LinkedModule* module) : rank_(rank), module_(module) {}
  Job(const Job&) = delete;
  Job& operator=(const Job&) = delete;
  virtual ~Job() = default;

  Rank rank() const { return rank_; }
  LinkedModule* module() const { return module_; }
  /// It has been answered, and leaves the queue.
  bool is_over() const { return is_over_; }

  virtual bool writes() const { return true; }
  virtual Hold hold() const { return Hold::nothing; }
  virtual TimePoint earliest() const = 0;
  /// When review() must be called at the latest.
  virtual TimePoint deadline() const { return TimePoint::max(); }

  virtual void take_turn() = 0;
  /// Answers it if it is finished or can no longer run. It makes no request, and may be called during any job's turn.
  virtual void review(TimePoint now) = 0;
  /// Between turns: its module or its link goes. It is answered now.
  virtual void cancel() = 0;

 protected:
  void set_over() { is_over_ = true; }

 private:
  Rank rank_;
  LinkedModule* module_;
  bool is_over_ = false;
};

}  // namespace io2mqtt::polling
