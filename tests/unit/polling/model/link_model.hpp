#pragma once

#include <memory>

#include "polling/model/wire_model.hpp"
#include "polling/poll_scheduler.hpp"

namespace io2mqtt::polling::model {

/// Gives the real scheduler of one link its turns, as link/network_link.cpp and link/serial_link.cpp do.
class LinkModel {
 public:
  LinkModel(World& world, WireModel& wire, Host& host);
  LinkModel(const LinkModel&) = delete;
  LinkModel& operator=(const LinkModel&) = delete;
  ~LinkModel();

  /// Also in the middle of a turn.
  void with_scheduler(const std::function<void(PollScheduler&)>& work);
  /// Between two turns, as a bridge does.
  void forward(const std::string& request, std::function<void(const std::string&)> answered);
  /// Returns the time by which it has ended.
  TimePoint stop();
  bool is_stopping() const { return stop_by_ != kNever; }
  /// Takes a turn, or else lets time pass to the next event or `until`. False once a stop is over.
  bool step(TimePoint until);
  /// For the store's answer, which is followed by a review, or dropped if the link has ended.
  std::function<void(bool)> with_review(std::function<void(bool)> done);

 private:
  /// Runs the work then, unless the link has ended.
  void later(TimePoint time, std::function<void()> work);
  void take_turn();
  void take_call();
  void plan_review();

  World& world_;
  WireModel& wire_;
  modbus::Client client_;
  PollScheduler scheduler_;
  std::deque<std::pair<std::string, std::function<void(const std::string&)>>> forwards_;
  std::shared_ptr<bool> is_alive_ = std::make_shared<bool>(true);
  TimePoint review_at_ = kNever;
  TimePoint stop_by_ = kNever;
};

}  // namespace io2mqtt::polling::model
