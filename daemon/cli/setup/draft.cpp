#include "cli/setup/draft.hpp"

#include <fmt/core.h>
#include <grp.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <optional>
#include <tuple>
#include <utility>
#include <vector>

#include "cli/commands.hpp"
#include "cli/setup/prompt.hpp"
#include "config/disk.hpp"
#include "config/syntax/document.hpp"
#include "util/atomic_file.hpp"
#include "util/json.hpp"
#include "util/text.hpp"

namespace io2mqtt::cli::setup {
namespace {

/// The checksum is FNV-1a, which unlike std::hash is the same in every build.
std::string with_heading(const std::string& json) {
  uint32_t sum = 2166136261U;
  for (const char byte : json) sum = (sum ^ static_cast<uint8_t>(byte)) * 16777619U;
  return fmt::format("// Written by \"io2mqtt setup\" ({:08x}). Once you edit this file, setup leaves it alone.\n{}\n",
                     sum, json);
}

std::optional<std::string> json_if_unedited(const std::string& text) {
  const size_t start = text.find('\n') + 1;
  const std::string json(trim(std::string_view(text).substr(start)));
  return with_heading(json) == text ? std::optional(json) : std::nullopt;
}

bool is_free(const std::string& path) {
  struct stat status {};
  return ::lstat(path.c_str(), &status) != 0;
}

/// Root gives a secret to the service's group. Anyone else runs the gateway themselves.
FileAccess secret_access() {
  const group* service = ::geteuid() == 0 ? ::getgrnam("io2mqtt") : nullptr;
  return service != nullptr ? FileAccess{0640, service->gr_gid} : FileAccess{0600};
}

/// Files that belong together, such as a password and the file with its user name. Unless all were written, each is
/// put back as it was.
class FileSet {
 public:
  FileSet() = default;
  FileSet(const FileSet&) = delete;
  FileSet& operator=(const FileSet&) = delete;
  ~FileSet() {
    for (const Written& file : written_) {
      if (file.is_new) {
        ::unlink(file.path.c_str());
      } else {
        ::rename(file.backup.c_str(), file.path.c_str());
      }
    }
  }

  void write(const std::string& path, const std::string& text, const FileAccess& access) {
    const std::filesystem::path target = path;
    Written file{path, target.parent_path() / ("." + target.filename().string() + ".old"), is_free(path)};
    ::unlink(file.backup.c_str());
    // A second name, since a full disk has no room for a copy. A file system without links goes without a backup.
    if (!file.is_new) std::ignore = ::link(path.c_str(), file.backup.c_str());
    if (const auto done = write_atomically(path, text, access); !done) {
      ::unlink(file.backup.c_str());
      throw Stop(kExitFailed, fmt::format("cannot write {} ({}); {}", printable(path), error_text(done.error()),
                                          done.error() == EACCES ? "use sudo" : "check the disk"));
    }
    written_.push_back(std::move(file));
  }

  void keep() {
    for (const Written& file : std::exchange(written_, {})) {
      ::unlink(file.backup.c_str());
      fmt::print("Wrote {}\n", printable(file.path));
    }
  }

 private:
  struct Written {
    std::string path;
    std::string backup;
    bool is_new;
  };
  std::vector<Written> written_;
};

}  // namespace

Draft::Draft(std::string config_file) : config_file_(std::move(config_file)) {
  // "setup-2.json" would be read before "setup.json", and so lose to it.
  for (int number = 1;; ++number) {
    name_ = number == 1 ? "conf.d/setup.json" : fmt::format("conf.d/setup{:02}.json", number);
    if (is_free(file())) return;
    const auto json = json_if_unedited(config::RealDisk().read(file(), config::kMaxFileBytes).value_or(""));
    if (!json) continue;
    json_ = saved_json_ = *json;
    return;
  }
}

void Draft::set_json(const std::string& key, const std::string& json) {
  Json all = Json::parse(json_);
  all[Json::json_pointer(key)] = Json::parse(json);
  json_ = to_text(all, 2);
}

void Draft::set_text(const std::string& key, const std::string& text) { set_json(key, to_text(text)); }

void Draft::erase(const std::string& key) {
  Json all = Json::parse(json_);
  const Json::json_pointer pointer(key);
  if (!all.contains(pointer)) return;
  if (all[pointer].is_string()) secrets_.erase(all[pointer].get<std::string>());
  all[pointer.parent_pointer()].erase(pointer.back());
  json_ = to_text(all, 2);
}

void Draft::set_secret(const std::string& key, const std::string& file_name, const std::string& secret) {
  const Json all = Json::parse(json_);
  const Json::json_pointer pointer(key);
  std::string path = all.contains(pointer) ? all.at(pointer).get<std::string>() : "";
  for (int number = 1; path.empty(); ++number) {
    const std::string name = number == 1 ? "secrets/" + file_name : fmt::format("secrets/{}-{}", file_name, number);
    if (is_free(path_beside(config_file_, name))) path = name;
  }
  secrets_[path] = secret + '\n';
  set_text(key, path);
}

PendingFiles Draft::pending() const {
  PendingFiles files = secrets_;
  files[name_] = with_heading(json_);
  return files;
}

Expected<Config, Mistakes> Draft::check() const {
  std::vector<std::string> unchecked;
  return check_config(config_file_, unchecked, pending());
}

void Draft::print_mistakes(const Mistakes& mistakes) const {
  std::fflush(stdout);
  const std::string place = printable(file()) + ':';
  for (const std::string& mistake : mistakes) {
    if (mistake.starts_with(place)) {
      fmt::print(stderr, "{}\n", mistake.substr(mistake.find(": ", place.size() - 1) + 2));
    } else {
      fmt::print(stderr, "{}\nSetup does not change that file, so edit it or give another answer.\n", mistake);
    }
  }
}

bool Draft::is_overridden() const {
  Json settings = Json::parse(json_);
  settings.erase("modules");
  PendingFiles files = pending();
  files["conf.d/\xff.json"] = to_text(settings);
  std::vector<std::string> unchecked;
  const auto if_last = check_config(config_file_, unchecked, files);
  const auto as_it_is = check();
  return if_last && as_it_is && (if_last->mqtt != as_it_is->mqtt || if_last->http != as_it_is->http);
}

void Draft::save() {
  FileSet files;
  // The secrets go first, so that the file never names one that is missing.
  for (const auto& [name, text] : secrets_) files.write(path_beside(config_file_, name), text, secret_access());
  if (json_ != saved_json_) files.write(file(), with_heading(json_), {});
  files.keep();
  secrets_.clear();
  saved_json_ = json_;
}

}  // namespace io2mqtt::cli::setup
