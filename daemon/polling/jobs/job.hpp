#pragma once

#include "polling/jobs/point_writer.hpp"

namespace io2mqtt::polling {

inline constexpr const char* kModuleReconfigured = "the module was reconfigured";
inline constexpr const char* kLinkIsClosing = "the module's link is closing";

/// Anything but a poll that needs the link. It runs in turns. A turn waits only for the replies to its own requests.
/// For anything else it ends, and the job names the earliest time for the next.
class Job {
 public:
  /// The most urgent first.
  enum class Rank : uint8_t {
    off,
    command,
    guest,  ///< Another master, or the explorer.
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

  /// The relay whose OFFs it sends, if that is its job.
  virtual std::string_view relay() const { return {}; }
  /// Null unless it has a write that is being read back.
  virtual const PointWriter* read_back() const { return nullptr; }
  /// Whether it has begun to write, so that commands and other masters' writes for its module must wait.
  virtual bool holds_module() const { return read_back() != nullptr; }
  /// `other` is a job of its module that has had a turn.
  virtual bool waits_for(const Job& other) const { return other.holds_module(); }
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
