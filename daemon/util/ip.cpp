#include "util/ip.hpp"

#include <arpa/inet.h>
#include <fmt/core.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <cstring>

#include "util/text.hpp"

namespace io2mqtt {
namespace {

constexpr std::array<uint8_t, 12> kMappedPrefix{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xFF, 0xFF};
constexpr int kMappedBits = 96;

IpAddress mapped(const in_addr& v4) {
  IpAddress address;
  std::copy(kMappedPrefix.begin(), kMappedPrefix.end(), address.bytes.begin());
  std::memcpy(&address.bytes[kMappedPrefix.size()], &v4, sizeof v4);
  return address;
}

IpAddress masked(IpAddress address, int prefix) {
  for (auto& byte : address.bytes) {
    byte &= static_cast<uint8_t>(0xFF00 >> std::clamp(prefix, 0, 8));
    prefix -= 8;
  }
  return address;
}

}  // namespace

std::optional<IpAddress> IpAddress::parse(std::string_view text) {
  if (text.find('\0') != std::string_view::npos) return std::nullopt;
  const std::string terminated(text);
  if (in_addr v4{}; inet_pton(AF_INET, terminated.c_str(), &v4) == 1) return mapped(v4);
  if (IpAddress v6; inet_pton(AF_INET6, terminated.c_str(), v6.bytes.data()) == 1) return v6;
  return std::nullopt;
}

IpAddress IpAddress::from(const sockaddr& address) {
  if (address.sa_family == AF_INET) return mapped(reinterpret_cast<const sockaddr_in&>(address).sin_addr);
  IpAddress v6;
  std::memcpy(v6.bytes.data(), &reinterpret_cast<const sockaddr_in6&>(address).sin6_addr, v6.bytes.size());
  return v6;
}

bool IpAddress::is_v4() const { return std::equal(kMappedPrefix.begin(), kMappedPrefix.end(), bytes.begin()); }

bool IpAddress::is_loopback() const {
  return is_v4() ? bytes[kMappedPrefix.size()] == 127 : std::memcmp(bytes.data(), &in6addr_loopback, bytes.size()) == 0;
}

std::string IpAddress::text() const {
  std::array<char, INET6_ADDRSTRLEN> buffer{};
  inet_ntop(is_v4() ? AF_INET : AF_INET6, &bytes[is_v4() ? kMappedPrefix.size() : 0], buffer.data(), buffer.size());
  return buffer.data();
}

std::optional<IpRange> IpRange::parse(std::string_view text) {
  const size_t slash = text.find('/');
  const auto address = IpAddress::parse(text.substr(0, slash));
  if (!address) return std::nullopt;
  if (slash == std::string_view::npos) return IpRange{*address};
  const int base = text.find(':') == std::string_view::npos ? kMappedBits : 0;
  const char* end = text.data() + text.size();
  int bits = 0;
  const auto [stop, error] = std::from_chars(text.data() + slash + 1, end, bits);
  if (error != std::errc() || stop != end || bits < 0 || bits > 128 - base) return std::nullopt;
  return IpRange{masked(*address, base + bits), base + bits};
}

bool IpRange::contains(const IpAddress& address) const { return masked(address, prefix) == first; }

std::string IpRange::text() const {
  return fmt::format("{}/{}", first.text(), first.is_v4() ? prefix - kMappedBits : prefix);
}

bool is_allowed(std::span<const IpRange> allow, const IpAddress& address) {
  return allow.empty() ||
         std::any_of(allow.begin(), allow.end(), [&](const IpRange& range) { return range.contains(address); });
}

std::string host_and_port(std::string_view host, uint16_t port) {
  return host.find(':') == std::string_view::npos ? fmt::format("{}:{}", host, port)
                                                  : fmt::format("[{}]:{}", host, port);
}

std::string listen_failure(std::string_view bind, uint16_t port, int error) {
  const char* fix = error == EADDRINUSE ? "stop the program that has the port, or choose another"
                    : error == EACCES   ? "a port below 1024 needs CAP_NET_BIND_SERVICE"
                                        : "check that \"bind\" is an address of this machine";
  return fmt::format("cannot listen on {} ({}), and will keep trying; {}", host_and_port(bind, port), error_text(error),
                     fix);
}

}  // namespace io2mqtt
