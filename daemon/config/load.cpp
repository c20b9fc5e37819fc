#include "config/load.hpp"

#include <cstdlib>
#include <filesystem>
#include <stdexcept>

#include "config/profiles/catalog.hpp"
#include "config/sections/sections.hpp"
#include "util/embedded.hpp"

namespace io2mqtt {

std::span<const EmbeddedFile> builtin_profile_files();

namespace {

Expected<std::string, Mistakes> file_bytes(const std::string& path) {
  return config::RealDisk().read(path, config::kMaxFileBytes).map_error([&](int error) {
    return Mistakes{config::read_failure(path, error)};
  });
}

config::Files files_beside(const std::string& path, const config::Disk& disk, config::Report* unchecked) {
  const char* credentials = std::getenv("CREDENTIALS_DIRECTORY");
  // systemd sets this for the check that it runs, as the service's user, before a reload.
  const bool reloading = std::getenv("MAINPID") != nullptr;
  return {disk, disk.resolve(std::filesystem::path(path).parent_path() / "."),
          credentials == nullptr ? "" : credentials, unchecked, reloading};
}

Expected<std::vector<config::Source>, Mistakes> read_sources(const std::string& path, const config::Files& files) {
  auto bytes = file_bytes(path);
  if (!bytes) return failure(bytes.error());
  return config::with_conf_d({path, std::move(*bytes)}, files);
}

Expected<Config, Mistakes> read_config_file(const std::string& path, config::Report* unchecked) {
  const config::RealDisk disk;
  const config::Files files = files_beside(path, disk, unchecked);
  const auto sources = read_sources(path, files);
  if (!sources) return failure(sources.error());
  return config::read_config(*sources, files, builtin_catalog());
}

}  // namespace

Expected<Config, Mistakes> load_config(const std::string& path) { return read_config_file(path, nullptr); }

Expected<Config, Mistakes> check_config(const std::string& path, std::vector<std::string>& unchecked) {
  config::Report notes(path);
  auto result = read_config_file(path, &notes);
  unchecked = notes.lines();
  return result;
}

Expected<HttpConfig, Mistakes> load_http_config(const std::string& path) {
  const config::RealDisk disk;
  config::Report notes(path);
  const config::Files files = files_beside(path, disk, &notes);
  const auto sources = read_sources(path, files);
  if (!sources) return failure(sources.error());
  config::Report report(path);
  const auto root = config::join_sources(*sources, report);
  if (!root) return failure(report.lines());

  const size_t elsewhere = report.count();
  config::Claims claims(disk);
  const config::Field field = config::Section(config::Field(*root, report))["http"];
  HttpConfig http = config::read_http(field, files, claims);
  if (notes.count() > 0 && !config::is_on_loopback(http)) {
    config::Section(field)["token_file"].mistake(
        "off loopback the console needs this token, which only root and "
        "the running service can read; use sudo");
  }
  if (report.count() > elsewhere) return failure(report.lines());
  return http;
}

Expected<Profile, Mistakes> load_profile(const std::string& path) {
  const auto bytes = file_bytes(path);
  if (!bytes) return failure(bytes.error());
  config::Report report(path);
  auto profile = config::read_profile(*bytes, report);
  if (!profile || report.count() > 0) return failure(report.lines());
  return std::move(*profile);
}

const Catalog& builtin_catalog() {
  static const Catalog catalog = [] {
    Catalog all;
    for (const EmbeddedFile& file : builtin_profile_files()) {
      config::Report report{std::string(file.name)};
      auto profile = config::read_profile(file.bytes, report);
      if (!profile || report.count() > 0) throw std::logic_error("built-in profile " + report.lines().front());
      all.profiles.push_back(std::move(*profile));
    }
    return all;
  }();
  return catalog;
}

}  // namespace io2mqtt
