#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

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
  Address parse(std::string_view topic) const;

  /// Whether a result may go to this response topic: a broker will take it, and it means nothing else to us.
  bool may_respond_to(std::string_view topic) const;

 private:
  /// Empty for a topic that is not below the base.
  std::vector<std::string_view> levels_below_base(std::string_view topic) const;

  std::string base_;
};

}  // namespace io2mqtt::mqtt::publish
