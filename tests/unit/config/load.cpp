#include <cstdlib>
#include <filesystem>
#include <fstream>

#include "config/support.hpp"

namespace io2mqtt::config {
namespace {

class ScratchFolder {
 public:
  ScratchFolder() { REQUIRE(mkdtemp(path_.data()) != nullptr); }
  ~ScratchFolder() { std::filesystem::remove_all(path_); }

  std::string write(const std::string& name, std::string_view text) const {
    std::ofstream(path_ + '/' + name) << text;
    return path_ + '/' + name;
  }

 private:
  std::string path_ = std::filesystem::temp_directory_path() / "io2mqtt-config-XXXXXX";
};

TEST_CASE("the http section loads by itself") {
  const ScratchFolder folder;
  folder.write("token", "t0ken\n");
  const auto http = [&](std::string_view keys) {
    return load_http_config(folder.write("c.json", fmt::format(R"({{"modules": 1, "http": {{{}}}}})", keys)));
  };
  CHECK(http(R"("bind": "::", "token_file": "token")").value().token == "t0ken");
  check_only(http(R"("port": 0)").error(), "http.port");
  CHECK(http(R"("token_file": "$CREDENTIALS_DIRECTORY/absent")").value().token.empty());
  check_only(http(R"("bind": "::", "token_file": "$CREDENTIALS_DIRECTORY/absent")").error(), "use sudo");
}

TEST_CASE("the shipped files load") {
  const auto config = load_config(IO2MQTT_SOURCE_DIR "/config/config.json");
  REQUIRE_MESSAGE(config.has_value(), joined(config.error()));
  CHECK(config->modules.empty());
  CHECK(config->listeners.empty());
  CHECK(config->buses.empty());
  CHECK(config->mqtt == MqttConfig());
  CHECK(config->http == HttpConfig());
  const auto profile = load_profile(IO2MQTT_SOURCE_DIR "/config/examples/my-meter.json");
  REQUIRE_MESSAGE(profile.has_value(), joined(profile.error()));
  CHECK(profile->find("voltage3")->address == 4);
}

}  // namespace
}  // namespace io2mqtt::config
