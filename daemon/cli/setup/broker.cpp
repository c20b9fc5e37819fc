#include <fmt/core.h>
#include <unistd.h>

#include <filesystem>
#include <set>
#include <thread>

#include "cli/setup/steps.hpp"
#include "config/disk.hpp"
#include "config/files.hpp"
#include "config/syntax/encoding.hpp"
#include "mqtt/client/broker_session.hpp"
#include "util/text.hpp"

namespace io2mqtt::cli::setup {
namespace {

constexpr Seconds kLongestTrial{45};
constexpr size_t kLongestPasswordFile = 65536;

/// Connects as the gateway would, and returns the URL that took the login. Its client id and its topics are its own, so
/// a gateway that is running is neither thrown off nor shown as offline.
Expected<std::string> try_broker(MqttConfig config) {
  config.base_topic += "/gateway/setup";
  config.retain = false;
  config.max_qos = 0;
  BrokerStatus status;
  mqtt::client::BrokerSession session(config, fmt::format("io2mqttsetup{}", ::getpid()), {[](const auto&) {}, [] {}},
                                      status);
  const auto step = [&session] {
    const auto change = session.advance(Clock::now());
    session.prepare_wait(Clock::now());
    std::this_thread::sleep_for(10ms);
    return change;
  };
  std::set<std::string> errors;
  for (const TimePoint end = Clock::now() + kLongestTrial; !session.is_up(); step()) {
    if (status.error.starts_with("cannot connect")) errors.insert(status.error);
    if (errors.size() >= config.urls.size() || Clock::now() > end) return failure(status.error);
  }
  session.close();
  for (const TimePoint end = Clock::now() + 2s; Clock::now() < end;) {
    if (step() == mqtt::client::BrokerSession::Change::ended) break;
  }
  return status.url;
}

std::string password_in(const std::string& file) {
  const auto bytes = config::RealDisk().read(file, kLongestPasswordFile);
  if (!bytes) throw Stop(kExitFailed, printable(config::read_failure(file, bytes.error())));
  std::string password = config::unmarked_text(*bytes).value_or(*bytes);
  password.erase(password.find_last_not_of("\r\n") + 1);
  if (password.empty()) throw Stop(kExitFailed, printable(file) + " is empty; put the password in it");
  return password;
}

struct BrokerAnswers {
  std::string url;
  std::string ca_file;
  std::string username;
  std::string password;  ///< Empty: the present one stays.
};

bool uses_tls(const std::string& url) {
  const std::string scheme = to_lower(url.substr(0, url.find("://")));
  return scheme == "mqtts" || scheme == "wss" || scheme == "ssl" || scheme == "tls";
}

/// `answers` holds the usual ones. What `given` has is not asked for.
void ask_for_broker(const SetupOptions& given, const Prompt& prompt, bool has_password, BrokerAnswers& answers) {
  answers.url = given.broker ? *given.broker : prompt.ask("MQTT broker", answers.url);
  if (given.ca_file || uses_tls(answers.url)) {
    answers.ca_file = given.ca_file
                          ? *given.ca_file
                          : prompt.ask("File of its certificate authority, if that is a private one", answers.ca_file);
  } else if (!prompt.unattended() || given.broker) {
    answers.ca_file.clear();
  }
  answers.username = given.username ? *given.username : prompt.ask("User name", answers.username);
  if (given.password_file) {
    answers.password = password_in(*given.password_file);
  } else if (!answers.username.empty()) {
    const bool keeps = has_password || !answers.password.empty();
    const std::string typed = prompt.ask_secret(keeps ? "Password [unchanged]" : "Password");
    if (!typed.empty()) answers.password = typed;
  } else {
    answers.password.clear();
  }
}

/// Only what differs, so that the user's own files keep their say in the rest.
Draft with_answers(Draft draft, const BrokerAnswers& answers, const MqttConfig& present) {
  if (answers.url != present.urls.front()) draft.set_text("/mqtt/url", answers.url);
  if (answers.ca_file.empty()) {
    draft.erase("/mqtt/tls");
  } else if (answers.ca_file != present.tls.ca_file) {
    draft.set_text("/mqtt/tls/ca_file", std::filesystem::absolute(answers.ca_file));
  }
  if (answers.username != present.username) draft.set_text("/mqtt/username", answers.username);
  if (!answers.password.empty() && answers.password != present.password) {
    draft.set_password(answers.password);
  } else if (answers.username.empty() && !present.username.empty()) {
    draft.clear_password();
  }
  return draft;
}

}  // namespace

void choose_broker(const SetupOptions& options, const Prompt& prompt, const MqttConfig& present, Draft& draft) {
  BrokerAnswers answers{present.urls.front(), present.tls.ca_file, present.username};
  const bool has_password = !present.password.empty() || !present.password_file.empty();
  for (SetupOptions given = options;; given = {}) {
    ask_for_broker(given, prompt, has_password, answers);
    const Draft next = with_answers(draft, answers, present);
    const auto config = next.check();
    if (!config) {
      next.print_mistakes(config.error());
      if (prompt.unattended()) throw Stop(kExitUsage, "nothing was changed");
      // A refused URL is not offered again, since it may hold a password.
      answers = {present.urls.front(), present.tls.ca_file, present.username};
      continue;
    }
    // Only MQTT 5 takes a password alone; with any other version the check has refused it.
    const bool clears_login = answers.username.empty() && answers.password.empty() && !present.username.empty();
    if (clears_login && (!config->mqtt.password.empty() || !config->mqtt.password_file.empty())) {
      fmt::print("The password stays in use, since a file of your own gives it; take it out there.\n");
    }
    if (!config->mqtt.password_file.empty() && config->mqtt.password.empty()) {
      fmt::print("The login was not tried, since only the service can read its password.\n");
    } else if (const auto url = try_broker(config->mqtt)) {
      fmt::print("Connected to {}.\n", *url);
    } else {
      fmt::print(stderr, "{}\n", printable(url.error()));
      const bool was_given = options.broker || options.username || options.password_file || options.ca_file;
      if (prompt.unattended() && was_given) throw Stop(kExitFailed, "nothing was changed");
      if (!prompt.unattended() && prompt.confirm("Try again? If not, these settings are kept.", true)) continue;
    }
    draft = next;
    return;
  }
}

}  // namespace io2mqtt::cli::setup
