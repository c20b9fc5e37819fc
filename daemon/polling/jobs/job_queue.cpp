#include "polling/jobs/job_queue.hpp"

#include <algorithm>

namespace io2mqtt::polling {

size_t JobQueue::count(Job::Rank rank, const LinkedModule* module) const {
  return static_cast<size_t>(std::ranges::count_if(
      jobs_, [&](const auto& job) { return job->rank() == rank && (module == nullptr || job->module() == module); }));
}

bool JobQueue::has_job_for(const LinkedModule& module, std::string_view relay) const {
  return std::ranges::any_of(jobs_, [&](const auto& job) { return job->module() == &module && job->relay() == relay; });
}

bool JobQueue::is_reading_back(const LinkedModule& module) const {
  return std::ranges::any_of(begun_,
                             [&](const Job* job) { return job->module() == &module && job->read_back() != nullptr; });
}

TimePoint JobQueue::earliest(const Job& job) const {
  if (job.module() == nullptr) return job.earliest();
  const auto blocks = [&](const Job* other) {
    return other != &job && other->module() == job.module() && job.waits_for(*other);
  };
  if (std::ranges::any_of(begun_, blocks)) return TimePoint::max();
  return std::max({TimePoint(), job.earliest(), job.module()->ready_at()});
}

TimePoint JobQueue::earliest() const {
  TimePoint first = TimePoint::max();
  for (auto job = jobs_.begin(); job != jobs_.end() && first > TimePoint(); ++job) {
    first = std::min(first, earliest(**job));
  }
  return first;
}

TimePoint JobQueue::review_at() const {
  TimePoint first = TimePoint::max();
  for (const auto& job : jobs_) first = std::min(first, job->is_over() ? TimePoint::max() : job->deadline());
  return first;
}

Job* JobQueue::next(Job::Rank rank, TimePoint now) const {
  Job* first = nullptr;
  for (const auto& job : jobs_) {
    if (job->rank() != rank || earliest(*job) > now) continue;
    if (job->module() == nullptr || job->module()->is_online()) return job.get();
    if (first == nullptr) first = job.get();
  }
  return first;
}

void JobQueue::push(std::unique_ptr<Job> job, TimePoint now) {
  job->review(now);
  if (!job->is_over()) jobs_.push_back(std::move(job));
}

void JobQueue::run(Job& job) {
  if (std::ranges::count(begun_, &job) == 0) begun_.push_back(&job);
  running_ = &job;
  job.take_turn();
  running_ = nullptr;
  // Modules that are owed OFFs take turns, since one that is mute would otherwise keep its place for ever.
  if (job.rank() == Job::Rank::off) {
    const auto place = [&](const auto& one) {
      return one.get() == &job ? 2 : one->rank() == job.rank() && one->module() == job.module() ? 1 : 0;
    };
    jobs_.sort([&](const auto& first, const auto& second) { return place(first) < place(second); });
  }
  erase_finished();
}

void JobQueue::review(TimePoint now) {
  for (const auto& job : jobs_) {
    if (!job->is_over()) job->review(now);
  }
  erase_finished();
}

void JobQueue::cancel(const LinkedModule* module) {
  for (const auto& job : jobs_) {
    if (!job->is_over() && (module == nullptr || job->module() == module)) job->cancel();
  }
  erase_finished();
}

void JobQueue::erase_finished() {
  const auto is_finished = [this](const Job* job) { return job->is_over() && job != running_; };
  std::erase_if(begun_, is_finished);
  jobs_.remove_if([&](const auto& job) { return is_finished(job.get()); });
}

}  // namespace io2mqtt::polling
