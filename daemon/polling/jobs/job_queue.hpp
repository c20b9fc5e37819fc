#pragma once

#include <list>
#include <memory>

#include "polling/jobs/job.hpp"

namespace io2mqtt::polling {

/// The jobs of one link. Of those that could run, the one of the highest rank goes first, then one whose module
/// is online, and then the oldest.
class JobQueue {
 public:
  bool is_empty() const { return jobs_.empty(); }
  /// Of one module, or with null of all.
  size_t count(Job::Rank rank, const LinkedModule* module = nullptr) const;
  bool has_job_for(const LinkedModule& module, std::string_view relay) const;
  bool is_reading_back(const LinkedModule& module) const;
  /// When some job could take a turn.
  TimePoint earliest() const;
  TimePoint review_at() const;
  /// Null if none of that rank could take a turn now.
  Job* next(Job::Rank rank, TimePoint now) const;

  /// A job that cannot run is answered at once.
  void push(std::unique_ptr<Job> job, TimePoint now);
  void run(Job& job);
  void review(TimePoint now);
  /// Of one module, or with null of all.
  void cancel(const LinkedModule* module);

 private:
  TimePoint earliest(const Job& job) const;
  void erase_finished();

  std::list<std::unique_ptr<Job>> jobs_;
  std::vector<const Job*> begun_;  ///< Those that have had a turn, and so may hold their module.
  const Job* running_ = nullptr;
};

}  // namespace io2mqtt::polling
