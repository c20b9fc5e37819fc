#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

struct sockaddr;

namespace io2mqtt {

/// IPv4 is held in its IPv6-mapped form, so a peer compares equal whichever kind of socket it came through.
struct IpAddress {
  std::array<uint8_t, 16> bytes{};

  static std::optional<IpAddress> parse(std::string_view text);
  static IpAddress from(const sockaddr& address);
  bool is_v4() const;
  bool is_loopback() const;
  std::string text() const;
  auto operator<=>(const IpAddress&) const = default;
};

struct IpRange {
  IpAddress first;
  int prefix = 128;  ///< Of the 128 bits: an IPv4 /24 has 120.

  /// "192.0.2.0/24", "2001:db8::/32", or one address.
  static std::optional<IpRange> parse(std::string_view text);
  bool contains(const IpAddress& address) const;
  std::string text() const;
  bool operator==(const IpRange&) const = default;
};

/// An empty list allows everyone.
bool is_allowed(std::span<const IpRange> allow, const IpAddress& address);

/// "host:502", or "[::1]:502".
std::string host_and_port(std::string_view host, uint16_t port);

/// Why a port could not be bound, given the errno value, with the fix.
std::string listen_failure(std::string_view bind, uint16_t port, int error);

}  // namespace io2mqtt
