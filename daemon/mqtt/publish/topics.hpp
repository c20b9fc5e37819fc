#pragma once

#include <array>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "device/module.hpp"

namespace io2mqtt::mqtt::publish {

/// What a topic that we subscribe to stands for.
struct Address {
  enum class Kind : uint8_t { other, set, get, bus_tx, gateway };

  Kind kind = Kind::other;
  std::string name;                  ///< Of the module or the bus.
  std::optional<std::string> point;  ///< Of `NAME/set/POINT`.
};

/// The names of the topics below one base topic.
class Topics {
 public:
  explicit Topics(std::string base) : base_(std::move(base)) {}

  /// The stems, to which a leaf such as "/state" is added.
  std::string module(std::string_view name) const;
  std::string bus(std::string_view name) const;
  std::string gateway() const;

  std::string gateway_availability() const { return gateway() + "/availability"; }
  std::string gateway_info() const { return gateway() + "/info"; }

  std::vector<std::string> filters() const;
  /// For a broker without wildcards: the topics of one module or bus, to be subscribed to one by one.
  void add_module_filters(std::vector<std::string>& list, const Module& listener) const;
  std::string bus_filter(std::string_view name) const { return bus(name) + "/tx"; }
  Address parse(std::string_view topic) const;

  /// Whether a result may go to this response topic: a broker will take it, and it means nothing else to us.
  bool may_respond_to(std::string_view topic) const;

 private:
  /// The first three, and how many there are in all: 0 for a topic that is not below the base.
  std::pair<std::array<std::string_view, 3>, size_t> levels_below_base(std::string_view topic) const;

  std::string base_;
};

}  // namespace io2mqtt::mqtt::publish
