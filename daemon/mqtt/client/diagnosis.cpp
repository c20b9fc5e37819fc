#include "mqtt/client/diagnosis.hpp"

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

#include <cerrno>
#include <memory>

#include "util/addresses.hpp"
#include "util/fd.hpp"
#include "util/text.hpp"

namespace io2mqtt::mqtt::client {
namespace {

void limit_waits(const Fd& socket, time_t seconds) {
  const timeval limit{.tv_sec = seconds};
  setsockopt(socket.get(), SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
  setsockopt(socket.get(), SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit);
}

Expected<Fd> reach(const std::string& address, uint16_t port) {
  const auto found = look_up_host(address, port);
  if (!found) return failure(found.error());
  const SocketAddress& peer = found->front();
  Fd fd(socket(peer.storage.ss_family, SOCK_STREAM | SOCK_CLOEXEC, 0));
  // Long enough for the kernel to say that a host on the local network is not there.
  if (fd) limit_waits(fd, 4);
  if (fd && connect(fd.get(), peer.get(), peer.size) == 0) return fd;
  const int error = errno == EINPROGRESS ? ETIMEDOUT : errno;
  return failure(fmt::format("{}; {}", to_lower(error_text(error)),
                             error == ECONNREFUSED ? "start the broker, or correct mqtt.url"
                                                   : "check the network, the firewall and mqtt.url"));
}

std::string openssl_reason() {
  const unsigned long error = ERR_peek_error();
  if (ERR_SYSTEM_ERROR(error)) return to_lower(error_text(ERR_GET_REASON(error)));
  const char* reason = ERR_reason_error_string(error);
  return reason != nullptr ? reason : "the connection ended";
}

std::optional<std::string> load_tls_files(SSL_CTX* context, const TlsConfig& tls) {
  const auto unusable = [](std::string_view key, const std::string& path) {
    return fmt::format("cannot use {} ({}); set mqtt.tls.{} to a PEM file that the gateway may read", quote(path),
                       openssl_reason(), key);
  };
  if (tls.ca_file.empty()) {
    SSL_CTX_set_default_verify_paths(context);
  } else if (SSL_CTX_load_verify_file(context, tls.ca_file.c_str()) != 1) {
    return unusable("ca_file", tls.ca_file);
  }
  if (tls.cert_file.empty()) return std::nullopt;
  if (SSL_CTX_use_certificate_chain_file(context, tls.cert_file.c_str()) != 1) {
    return unusable("cert_file", tls.cert_file);
  }
  // By default OpenSSL would ask for a passphrase on the terminal.
  SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return 0; });
  const std::string& key = tls.key_file.empty() ? tls.cert_file : tls.key_file;
  if (SSL_CTX_use_PrivateKey_file(context, key.c_str(), SSL_FILETYPE_PEM) != 1) {
    return unusable("key_file", key) + ", with the certificate's key and no passphrase";
  }
  return std::nullopt;
}

std::string explain_certificate(long verdict, const Endpoint& endpoint) {
  const char* reason = X509_verify_cert_error_string(verdict);
  switch (verdict) {
    case X509_V_ERR_HOSTNAME_MISMATCH:
    case X509_V_ERR_IP_ADDRESS_MISMATCH:
      return fmt::format("its certificate is not for {}; put a name that the certificate has into mqtt.url",
                         quote(endpoint.host));
    case X509_V_ERR_CERT_HAS_EXPIRED:
    case X509_V_ERR_CERT_NOT_YET_VALID:
      return fmt::format("its {}; check this machine's clock, or renew the certificate", reason);
    default:
      return fmt::format("its certificate is not trusted ({}); set mqtt.tls.ca_file to the authority that signed it",
                         reason);
  }
}

std::optional<std::string> find_tls_fault(const Fd& socket, const Endpoint& endpoint, const TlsConfig& tls) {
  ERR_clear_error();
  const std::unique_ptr<SSL_CTX, void (*)(SSL_CTX*)> context(SSL_CTX_new(TLS_client_method()), SSL_CTX_free);
  if (!context) return "cannot set up TLS: " + openssl_reason();
  if (auto fault = load_tls_files(context.get(), tls)) return fault;
  const std::unique_ptr<SSL, void (*)(SSL*)> ssl(SSL_new(context.get()), SSL_free);
  if (!ssl) return "cannot set up TLS: " + openssl_reason();
  SSL_set_verify(ssl.get(), SSL_VERIFY_PEER, nullptr);
  SSL_set1_host(ssl.get(), endpoint.host.c_str());
  SSL_set_tlsext_host_name(ssl.get(), endpoint.host.c_str());
  if (!tls.alpn.empty()) {
    const std::string names = static_cast<char>(tls.alpn.size()) + tls.alpn;
    SSL_set_alpn_protos(ssl.get(), reinterpret_cast<const unsigned char*>(names.data()),
                        static_cast<unsigned>(names.size()));
  }
  SSL_set_fd(ssl.get(), socket.get());
  if (SSL_connect(ssl.get()) == 1) {
    // In TLS 1.3 the verdict on our certificate comes after the handshake.
    limit_waits(socket, 1);
    char byte = 0;
    SSL_read(ssl.get(), &byte, 1);
    if (ERR_GET_REASON(ERR_peek_error()) < SSL_AD_REASON_OFFSET) return std::nullopt;
  }
  if (const long verdict = SSL_get_verify_result(ssl.get()); verdict != X509_V_OK) {
    return explain_certificate(verdict, endpoint);
  }
  if (ERR_GET_REASON(ERR_peek_error()) == SSL_AD_REASON_OFFSET + SSL_AD_NO_APPLICATION_PROTOCOL) {
    return "it refused the protocol name in the TLS handshake; set mqtt.tls.alpn to the one that it documents";
  }
  if (ERR_GET_REASON(ERR_peek_error()) >= SSL_AD_REASON_OFFSET) {
    return fmt::format(
        "it refused TLS ({}); set mqtt.tls.cert_file and key_file to a client certificate that it trusts",
        openssl_reason());
  }
  return fmt::format("TLS failed ({}); check that the port in mqtt.url is the broker's TLS port", openssl_reason());
}

}  // namespace

std::optional<TransportFault> find_transport_fault(const Endpoint& endpoint, const std::string& address,
                                                   const TlsConfig& tls) {
  const auto socket = reach(address, endpoint.port);
  if (!socket) return TransportFault{false, socket.error()};
  const auto fault = endpoint.tls ? find_tls_fault(*socket, endpoint, tls) : std::nullopt;
  return fault ? std::optional(TransportFault{true, *fault}) : std::nullopt;
}

std::optional<std::string> explain_other_address(const Endpoint& endpoint, const std::string& failed_address) {
  constexpr size_t kMostTried = 4;
  size_t tried = 0;
  for (const std::string& address : endpoint.resolve().value_or(std::vector<std::string>())) {
    if (address == failed_address || ++tried > kMostTried || !reach(address, endpoint.port)) continue;
    return fmt::format(
        "it answers at {} but not at {}, and with TLS the MQTT library dials only that first address of a name; let "
        "the broker listen there, or give mqtt.url a name or an address that leads to it and is in its certificate",
        address, failed_address);
  }
  return std::nullopt;
}

std::string suggest_limits(bool retained, int qos) {
  return std::string(retained ? "; if it has no retained messages, set mqtt.retain to false" : "") +
         (qos > 0 ? "; if it has no QoS 1, set mqtt.max_qos to 0" : "");
}

bool is_wrong_version(int code) { return code == 1 || code == 0x84; }

std::string explain_reason(int code) {
  if (is_wrong_version(code)) return "it does not speak this version of MQTT; set mqtt.version to \"auto\"";
  switch (code) {
    case 2:
      return "it refused the client id, which is also Mosquitto's answer to a keep-alive over its limit; lower "
             "mqtt.keepalive_s, or set mqtt.client_id to one that it accepts";
    case 0x85: return "it refused the client id; set mqtt.client_id to one that it accepts";
    case 3:
    case 0x88:
    case 0x89: return "it is busy or out of service; see its log";
    case 4:
    case 0x86: return "it refused the login; check mqtt.username and the password";
    case 5:
    case 0x87: return "not authorized; check mqtt.username, the password and the broker's access list";
    case 0x80:
    case 0x83: return fmt::format("it failed with the reason code {:#04x}, as for a full queue; see its log", code);
    case 0x8b: return "it is shutting down";
    case 0x8d: return "it heard nothing from the gateway for too long; check the network, and mqtt.keepalive_s";
    case 0x8e: return "another client took over the session; give each its own mqtt.client_id";
    case 0x95: return "a message is too large; raise the broker's limit on the size of a message";
    case 0x96:
    case 0x97:
    case 0x9f: return "a quota is used up; raise the broker's limits for this client";
    case 0x9a: return "it does not keep retained messages; turn them on in the broker, or set mqtt.retain to false";
    case 0x9b: return "it does not take QoS 1; allow that in the broker, or set mqtt.max_qos to 0";
    default: return fmt::format("it gave the reason code {:#04x}; see its log", code);
  }
}

}  // namespace io2mqtt::mqtt::client
