#include "config/load.hpp"

#include <fmt/core.h>

#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <functional>
#include <stdexcept>

#include "config/entries.hpp"
#include "config/profiles/catalog.hpp"
#include "config/sections/sections.hpp"
#include "util/embedded.hpp"
#include "util/text.hpp"

namespace io2mqtt {

std::span<const EmbeddedFile> builtin_profile_files();

namespace {

std::string folder_of(const std::string& path) { return config::RealDisk().resolve(path_beside(path, ".")); }

class DiskWithPendingFiles : public config::RealDisk {
 public:
  DiskWithPendingFiles(const std::filesystem::path& folder, const PendingFiles& pending) {
    for (const auto& [relative, bytes] : pending) pending_[folder / relative] = bytes;
  }

  Expected<std::string, int> read(const std::string& path, size_t most) const override {
    const auto found = pending_.find(path);
    return found == pending_.end() ? RealDisk::read(path, most) : found->second;
  }

  Expected<std::vector<std::string>, int> list(const std::string& folder) const override {
    auto names = RealDisk::list(folder);
    for (const auto& [path, bytes] : pending_) {
      if (path.parent_path() != folder || (!names && names.error() != ENOENT)) continue;
      if (!names) names.emplace();
      std::erase(*names, path.filename().string());
      names->push_back(path.filename());
    }
    return names;
  }

 private:
  std::map<std::filesystem::path, std::string> pending_;
};

Catalog read_builtin_profiles() {
  Catalog all;
  for (const EmbeddedFile& file : builtin_profile_files()) {
    config::Report report{std::string(file.name)};
    auto profile = config::read_profile(file.bytes, report);
    if (!profile || report.count() > 0) throw std::logic_error("built-in profile " + report.lines().front());
    profile->points.shrink_to_fit();
    all.profiles.push_back(std::move(*profile));
  }
  return all;
}

Expected<std::string, Mistakes> file_bytes(const std::string& path) {
  return config::RealDisk().read(path, config::kMaxFileBytes).map_error([&](int error) {
    return Mistakes{config::read_failure(path, error)};
  });
}

config::Files files_beside(const std::string& path, const config::Disk& disk, config::Report* unchecked) {
  const char* credentials = std::getenv("CREDENTIALS_DIRECTORY");
  // systemd sets this for the check that it runs, as the service's user, before a reload.
  const bool reloading = std::getenv("MAINPID") != nullptr;
  return {disk, folder_of(path), credentials == nullptr ? "" : credentials, unchecked, reloading};
}

Expected<std::vector<config::Source>, Mistakes> read_hand_written(const std::string& path, const config::Files& files) {
  auto bytes = file_bytes(path);
  if (!bytes) return failure(bytes.error());
  return config::with_conf_d({path, std::move(*bytes)}, files);
}

/// The console's entries are last, if there are any.
Expected<std::vector<config::Source>, Mistakes> read_sources(const std::string& path, const config::Files& files) {
  auto sources = read_hand_written(path, files);
  if (!sources) return sources;
  const std::string shown = path_beside(path, config::kEntriesFile);
  auto bytes = files.disk.read(std::filesystem::path(files.folder) / config::kEntriesFile, config::kMaxFileBytes);
  if (bytes) {
    sources->push_back({shown, std::move(*bytes)});
  } else if (bytes.error() != ENOENT && bytes.error() != ENOTDIR) {
    return failure(Mistakes{printable(config::read_failure(shown, bytes.error()))});
  }
  return sources;
}

size_t digest_of(const std::vector<config::Source>& sources) {
  std::string parts;
  for (const auto& [name, bytes] : sources) parts += fmt::format("{} {}\n", name, std::hash<std::string>()(bytes));
  return std::hash<std::string>()(parts);
}

Mistakes secrets_in_console_folder(const Config& config, const config::Files& files) {
  const std::string folder =
      files.disk.resolve(path_beside(std::filesystem::path(files.folder) / config::kEntriesFile, "."));
  Mistakes mistakes;
  for (const std::string& secret : {config.mqtt.password_file, config.mqtt.tls.ca_file, config.mqtt.tls.cert_file,
                                    config.mqtt.tls.key_file, config.http.token_file, config.http.read_token_file}) {
    if (secret.empty() || !files.disk.resolve(secret).starts_with((std::filesystem::path(folder) / "").string()))
      continue;
    mistakes.push_back(
        printable(secret + ": the service can write to this folder, so it holds no secret; move the file to secrets/"));
  }
  return mistakes;
}

Expected<Config, Mistakes> read_config_file(const std::string& path, config::Report* unchecked,
                                            const PendingFiles& pending) {
  const DiskWithPendingFiles disk(folder_of(path), pending);
  const config::Files files = files_beside(path, disk, unchecked);
  const auto sources = read_sources(path, files);
  if (!sources) return failure(sources.error());
  const bool has_entries = sources->back().name == path_beside(path, config::kEntriesFile);
  // Before the files are joined, so that nothing which the console's file may not name is looked at.
  Mistakes mistakes = has_entries ? config::entries_file_mistakes(sources->back()) : Mistakes();
  if (!mistakes.empty()) return failure(std::move(mistakes));
  // Read afresh, since builtin_catalog() would stay in memory beside the configuration's own copy.
  auto config = config::read_config(*sources, files, read_builtin_profiles());
  if (!config || !config->http.configure) return config;
  mistakes = secrets_in_console_folder(*config, files);
  if (!mistakes.empty()) return failure(std::move(mistakes));
  config->origins.digest = digest_of(*sources);
  if (has_entries) config->origins.console_entries = sources->back().bytes;
  return config;
}

}  // namespace

std::string path_beside(const std::string& path, const std::string& relative) {
  return std::filesystem::path(path).parent_path() / relative;
}

Expected<Config, Mistakes> load_config(const std::string& path, const PendingFiles& pending) {
  return read_config_file(path, nullptr, pending);
}

Expected<Config, Mistakes> check_config(const std::string& path, std::vector<std::string>& unchecked,
                                        const PendingFiles& pending) {
  config::Report notes(path);
  auto result = read_config_file(path, &notes, pending);
  unchecked = notes.lines();
  return result;
}

std::optional<size_t> files_digest(const std::string& path) {
  const config::RealDisk disk;
  const auto sources = read_sources(path, files_beside(path, disk, nullptr));
  return sources ? std::optional(digest_of(*sources)) : std::nullopt;
}

Expected<HttpConfig, Mistakes> load_http_config(const std::string& path) {
  const config::RealDisk disk;
  config::Report notes(path);
  const config::Files files = files_beside(path, disk, &notes);
  const auto sources = read_hand_written(path, files);
  if (!sources) return failure(sources.error());
  config::Report report(path);
  const auto root = config::join_sources(*sources, report);
  if (!root) return failure(report.lines());

  const size_t elsewhere = report.count();
  config::Claims claims(disk);
  const config::Field field = config::Section(config::Field(*root, report))["http"];
  HttpConfig http = config::read_http(field, files, claims);
  if (notes.count() > 0 && http.token.empty() && http.read_token.empty() && !config::is_on_loopback(http)) {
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
  static const Catalog catalog = read_builtin_profiles();
  return catalog;
}

}  // namespace io2mqtt
