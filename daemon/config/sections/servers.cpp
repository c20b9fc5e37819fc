#include <fmt/core.h>

#include <algorithm>

#include "config/sections/sections.hpp"
#include "config/values.hpp"
#include "config/words.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr size_t kMostListeners = 256;
constexpr size_t kLongestToken = 1024;

void read_token(const Field& field, const Files& files, std::string& path, std::string& token) {
  const auto secret = files.secret(field);
  path = secret.path;
  if (!secret.text) return;
  token = trim(*secret.text);
  const bool fits_header = std::all_of(token.begin(), token.end(), [](char c) { return c >= ' ' && c <= '~'; });
  if (token.empty() || token.size() > kLongestToken || !fits_header) {
    field.mistake(
        fmt::format("the token must be one line of at most {} ASCII characters; make one with: "
                    "openssl rand -hex 24",
                    kLongestToken));
  }
}

}  // namespace

bool is_on_loopback(const HttpConfig& http) {
  const auto address = IpAddress::parse(http.bind);
  return address && address->is_loopback();
}

HttpConfig read_http(const Field& field, const Files& files, Claims& claims) {
  Section section(field);
  HttpConfig http;
  set_from(http.enabled, section["enabled"].boolean());
  set_from(http.bind, read_bind(section["bind"]));
  set_from(http.port, read_port(section["port"]));
  const Field token = section["token_file"];
  const Field reader = section["read_token_file"];
  set_from(http.configure, section["configure"].boolean());
  if (http.enabled) {
    read_token(token, files, http.token_file, http.token);
    read_token(reader, files, http.read_token_file, http.read_token);
    if (!http.token.empty() && http.token == http.read_token) {
      reader.mistake(R"(this is the same token as in "token_file", so it could switch relays; make another)");
    }
    if (http.configure && !token) {
      section["configure"].mistake(R"(only the holder of the token may configure; add "token_file")");
    }
    claims.port(section["port"], Claims::Transport::tcp, http.bind, http.port);
    if (!token && !reader && !is_on_loopback(http)) {
      section["bind"].mistake(R"(off loopback the console needs a token; add "token_file", or bind to 127.0.0.1)");
    }
  } else {
    token.filled_text();
    reader.filled_text();
  }
  section.refuse_other_keys();
  return http;
}

std::vector<ListenerConfig> read_listeners(const Field& field, Claims& claims) {
  std::vector<ListenerConfig> listeners;
  for (const Field& item : field.items(kMostListeners)) {
    Section section(item);
    ListenerConfig& listener = listeners.emplace_back();
    set_from(listener.bind, read_bind(section["bind"]));
    set_from(listener.port, read_port(section.required("port", "8008")));
    claims.port(section["port"], Claims::Transport::tcp, listener.bind, listener.port);
    set_from(listener.accept_any, section["accept"].choice<bool>(kAcceptWords));
    listener.allow = read_allow(section["allow"]);
    set_from(listener.framing, section["framing"].choice<Framing>(kFramingWords));
    set_from(listener.unit_id, read_unit_id(section["unit_id"], listener.framing));
    section.refuse_other_keys();
  }
  return listeners;
}

}  // namespace io2mqtt::config
