#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "config/sections/sections.hpp"
#include "config/values.hpp"
#include "config/words.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr size_t kMostUrls = 16;
constexpr size_t kLongestPassword = 65535;
constexpr size_t kLongestAlpn = 255;

struct Scheme {
  std::string_view prefix;
  uint16_t port;
  bool web_socket;
};

constexpr std::array kSchemes{Scheme{"mqtt://", 1883, false}, Scheme{"mqtts://", 8883, false},
                              Scheme{"ws://", 80, true}, Scheme{"wss://", 443, true}};

/// Takes Paho's names for the schemes too, and a broker's bare name.
std::string with_our_scheme(std::string_view text) {
  const size_t mark = text.find("://");
  if (mark == std::string_view::npos) return fmt::format("mqtt://{}", text);
  const std::string scheme = to_lower(text.substr(0, mark));
  if (scheme == "tcp") return fmt::format("mqtt{}", text.substr(mark));
  return scheme == "ssl" || scheme == "tls" ? fmt::format("mqtts{}", text.substr(mark)) : std::string(text);
}

/// No message repeats the URL, which may hold a password.
Expected<std::string> parse_url(std::string_view text) {
  if (text.find('@') != std::string_view::npos) {
    return failure(R"(a login in the URL would show in logs; move it to "username" and "password_file")");
  }
  // Taking this for plain MQTT would send the password unencrypted.
  if (text.find('/') == std::string_view::npos && text.ends_with(":8883")) {
    return failure("port 8883 usually means TLS; start with mqtts://, or with mqtt:// if it does not");
  }
  const std::string url = with_our_scheme(text);
  text = url;
  const auto scheme = std::find_if(kSchemes.begin(), kSchemes.end(),
                                   [&](const Scheme& known) { return to_lower(text).starts_with(known.prefix); });
  if (scheme == kSchemes.end()) return failure("must start with mqtt://, mqtts:// (for TLS), ws:// or wss://");
  text.remove_prefix(scheme->prefix.size());
  const size_t slash = std::min(text.find('/'), text.size());
  const auto broker = parse_host_and_port(text.substr(0, slash), scheme->port);
  if (!broker) return failure("the broker's address " + broker.error());
  const std::string_view path = text.substr(slash);
  if (!scheme->web_socket && path.size() > 1) {
    return failure(R"(only ws:// and wss:// have a path; a topic belongs in "base_topic")");
  }
  if (std::any_of(path.begin(), path.end(), [](unsigned char c) { return c <= ' ' || c > '~'; })) {
    return failure("the path holds a space or a character outside ASCII; write it as %20 and the like");
  }
  return fmt::format("{}{}{}", scheme->prefix, host_and_port(broker->host, broker->port),
                     scheme->web_socket ? path : "");
}

void read_urls(const Field& field, MqttConfig& mqtt) {
  if (!field) return;
  const auto items = field.is(Node::Type::array) ? field.items(kMostUrls) : std::vector{field};
  if (items.empty()) field.mistake("the list is empty; name a broker, as in \"mqtt://127.0.0.1:1883\"");
  mqtt.urls.clear();
  for (const Field& item : items) {
    const auto text = item.text();
    if (!text) continue;
    if (const auto url = parse_url(trim(*text))) {
      mqtt.urls.push_back(*url);
    } else {
      item.mistake(url.error());
    }
  }
}

void read_login(Section& section, const Files& files, MqttConfig& mqtt) {
  // An empty user name or password is the same as none.
  set_from(mqtt.username, section["username"].text());
  const Field given = section["password"];
  const Field file = section["password_file"];
  set_from(mqtt.password, given.text());
  const auto secret = files.secret(file);
  mqtt.password_file = secret.path;
  set_from(mqtt.password, secret.text);
  const Field& source = file ? file : given;
  if (given && file) given.key_mistake(R"("password_file" is given too; keep one of them)");
  if (mqtt.password.size() > kLongestPassword || mqtt.password.find('\0') != std::string::npos) {
    source.mistake("the password holds a NUL, or is longer than the 65535 bytes that MQTT allows");
  }
  if ((file || !mqtt.password.empty()) && mqtt.username.empty() && mqtt.version != MqttVersion::v5) {
    source.key_mistake(R"(only MQTT 5 takes a password alone; add "username", or "version": "5")");
  }
}

Files::Secret read_pem(const Field& field, const Files& files, std::string_view block) {
  auto file = files.secret(field);
  if (file.text && file.text->find(fmt::format("{}-----", block)) == std::string::npos) {
    field.mistake(fmt::format("{} holds no {} in PEM form; check the path, or convert it with openssl", file.path,
                              to_lower(block)));
  }
  return file;
}

std::string read_alpn(const Field& field) {
  std::string name = read_mqtt_text(field).value_or("");
  if (name.size() > kLongestAlpn) field.mistake(fmt::format("is longer than {} bytes, the limit in TLS", kLongestAlpn));
  return name;
}

TlsConfig read_tls(const Field& field, const Files& files) {
  Section section(field);
  const Field cert_field = section["cert_file"];
  const Field key_field = section["key_file"];
  const auto authority = read_pem(section["ca_file"], files, "CERTIFICATE");
  const auto cert = read_pem(cert_field, files, "CERTIFICATE");
  const auto key = read_pem(key_field, files, "PRIVATE KEY");
  if (!cert_field) key_field.refuse(R"(a key goes with a certificate; add "cert_file")");
  if (!key_field && cert.text && cert.text->find("PRIVATE KEY-----") == std::string::npos) {
    cert_field.mistake(R"(a client certificate needs its private key; add "key_file")");
  }
  const std::string pem = (key_field ? key : cert).text.value_or("");
  if (pem.find("BEGIN ENCRYPTED") != std::string::npos || pem.find(",ENCRYPTED") != std::string::npos) {
    (key_field ? key_field : cert_field)
        .mistake(
            "the key has a passphrase, which a service cannot type; remove it with: openssl pkey -in OLD -out NEW");
  }
  std::string alpn = read_alpn(section["alpn"]);
  section.refuse_other_keys();
  return {authority.path, cert.path, key.path, std::move(alpn)};
}

}  // namespace

MqttConfig read_mqtt(const Field& field, const Files& files) {
  Section section(field);
  MqttConfig mqtt;
  read_urls(section["url"], mqtt);
  set_from(mqtt.base_topic, read_topic(section["base_topic"]));
  set_from(mqtt.client_id, read_mqtt_text(section["client_id"]));
  const Field version = section["version"];
  const bool bare_five = version.is(Node::Type::number) && version.number() == 5;
  set_from(mqtt.version, bare_five ? MqttVersion::v5 : version.choice<MqttVersion>(kVersionWords));
  read_login(section, files, mqtt);
  mqtt.tls = read_tls(section["tls"], files);
  const auto is_plain = [](const std::string& url) { return url.starts_with("mqtt:") || url.starts_with("ws:"); };
  if (mqtt.tls != TlsConfig() && !mqtt.urls.empty() && std::all_of(mqtt.urls.begin(), mqtt.urls.end(), is_plain)) {
    section["tls"].key_mistake(R"(nothing would be encrypted; start "url" with mqtts:// or wss://)");
  }
  set_from(mqtt.keepalive, section["keepalive_s"].whole(1, 65535));
  set_from(mqtt.metered, section["metered"].boolean());
  set_from(mqtt.retain, section["retain"].boolean());
  set_from(mqtt.max_qos, section["max_qos"].whole(0, 1));
  section.refuse_other_keys();
  return mqtt;
}

}  // namespace io2mqtt::config
