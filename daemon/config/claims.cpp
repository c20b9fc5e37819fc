#include "config/claims.hpp"

#include <fmt/core.h>

namespace io2mqtt::config {
namespace {

/// "::" takes the port on IPv4 too.
bool covers(const IpAddress& bind, const IpAddress& other) {
  return bind == other || bind == IpAddress{} || (other.is_v4() && bind == IpAddress::parse("0.0.0.0"));
}

}  // namespace

void Claims::port(const Field& field, Transport transport, const std::string& bind, uint16_t port) {
  const auto address = IpAddress::parse(bind);
  if (!address || port == 0) return;
  auto& bindings = ports_[{transport, port}];
  for (const Binding& binding : bindings) {
    if (covers(binding.address, *address) || covers(*address, binding.address)) {
      field.mistake(fmt::format("port {} is taken by {}; choose another", port, binding.user));
      return;
    }
  }
  bindings.push_back({*address, field ? field.mention() : "the web console (http.port)"});
}

void Claims::device(const Field& field, const std::string& path) {
  const auto [first, is_new] = devices_.emplace(disk_.resolve(path), field.mention());
  if (!is_new) {
    field.mistake(
        fmt::format("this is the same device as {}; a serial port has one user, so share one bus", first->second));
  }
}

}  // namespace io2mqtt::config
