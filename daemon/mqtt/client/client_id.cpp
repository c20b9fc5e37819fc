#include "mqtt/client/client_id.hpp"

#include <fmt/format.h>
#include <openssl/sha.h>
#include <unistd.h>

#include <array>
#include <climits>
#include <fstream>

namespace io2mqtt::mqtt::client {

std::string machine_identity() {
  std::string id;
  std::ifstream("/etc/machine-id") >> id;
  std::array<char, HOST_NAME_MAX + 1> host{};
  gethostname(host.data(), host.size() - 1);
  return id + ' ' + host.data();
}

std::string default_client_id(std::string_view machine, std::string_view instance, std::string_view base_topic) {
  const std::string text = fmt::format("{}\n{}\n{}", machine, instance, base_topic);
  std::array<unsigned char, SHA256_DIGEST_LENGTH> digest{};
  SHA256(reinterpret_cast<const unsigned char*>(text.data()), text.size(), digest.data());
  return fmt::format("io2mqtt{:02x}", fmt::join(digest.begin(), digest.begin() + 8, ""));
}

}  // namespace io2mqtt::mqtt::client
