#pragma once

#include <deque>
#include <string>
#include <unordered_set>

namespace io2mqtt::mqtt::publish {

/// First in, first out, with each name at most once: so it is never longer than the fleet is large.
class NameQueue {
 public:
  void push(const std::string& name) {
    if (members_.insert(name).second) order_.push_back(name);
  }

  std::string pop() {
    std::string name = std::move(order_.front());
    order_.pop_front();
    members_.erase(name);
    return name;
  }

  bool empty() const { return order_.empty(); }

 private:
  std::deque<std::string> order_;
  std::unordered_set<std::string> members_;
};

}  // namespace io2mqtt::mqtt::publish
