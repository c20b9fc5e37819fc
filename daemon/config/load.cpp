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

/// Parses the file, and hands its top level to `read`, which may add mistakes in other files.
template <class T, class Read>
Expected<T, Mistakes> read_config_file(const std::string& path, config::Report* unchecked, Read read) {
  const config::RealDisk disk;
  const auto bytes = disk.read(path, config::kMaxFileBytes);
  if (!bytes) return failure(Mistakes{config::read_failure(path, bytes.error())});
  config::Report report(path);
  const auto root = config::parse_document(*bytes, report);
  if (!root) return failure(report.lines());

  const char* credentials = std::getenv("CREDENTIALS_DIRECTORY");
  const config::Files files{disk, disk.resolve(std::filesystem::path(path).parent_path() / "."),
                            credentials == nullptr ? "" : credentials, unchecked};
  Mistakes mistakes;
  T result = read(config::Field(*root, report), files, mistakes);
  for (std::string& line : report.lines()) mistakes.push_back(std::move(line));
  if (!mistakes.empty()) return failure(std::move(mistakes));
  return result;
}

Config read_everything(const config::Field& root, const config::Files& files, Mistakes& mistakes) {
  return config::read_root(root, files, builtin_catalog(), mistakes);
}

HttpConfig read_http_only(const config::Field& root, config::Files files, Mistakes& /*in_other_files*/) {
  config::Claims claims(files.disk);
  const config::Field field = config::Section(root)["http"];
  HttpConfig http = config::read_http(field, files, claims);
  if (files.unchecked->count() > 0 && !config::is_on_loopback(http)) {
    files.unchecked = nullptr;
    files.secret(config::Section(field)["token_file"]);
  }
  return http;
}

}  // namespace

Expected<Config, Mistakes> load_config(const std::string& path) {
  return read_config_file<Config>(path, nullptr, read_everything);
}

Expected<Config, Mistakes> check_config(const std::string& path, std::vector<std::string>& unchecked) {
  config::Report notes(path);
  auto result = read_config_file<Config>(path, &notes, read_everything);
  unchecked = notes.lines();
  return result;
}

Expected<HttpConfig, Mistakes> load_http_config(const std::string& path) {
  config::Report notes(path);
  return read_config_file<HttpConfig>(path, &notes, read_http_only);
}

Expected<Profile, Mistakes> load_profile(const std::string& path) {
  const auto bytes = config::RealDisk().read(path, config::kMaxFileBytes);
  if (!bytes) return failure(Mistakes{config::read_failure(path, bytes.error())});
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
