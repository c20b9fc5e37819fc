#include "cli/setup/draft.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <optional>
#include <set>
#include <tuple>
#include <utility>
#include <vector>

#include "cli/commands.hpp"
#include "cli/setup/prompt.hpp"
#include "cli/setup/secrets.hpp"
#include "config/disk.hpp"
#include "config/syntax/document.hpp"
#include "util/atomic_file.hpp"
#include "util/json.hpp"
#include "util/text.hpp"

namespace io2mqtt::cli::setup {

/// The first of setup's files in conf.d that nobody has edited, which may not exist yet.
struct OwnFile {
  std::string name;  ///< From the configuration's folder.
  std::string json = "{}";
  std::set<std::string> password_files;  ///< That it names, and that the edited ones before it do.
};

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

std::string text_in(const std::string& path) {
  return config::RealDisk().read(path, config::kMaxFileBytes).value_or("");
}

/// The file's `mqtt.password_file`, in any syntax that a configuration may have. Empty if it has none.
std::string password_file_in(const std::string& text) {
  config::Report ignored("");
  const auto root = config::parse_document(text, ignored);
  if (!root) return {};
  const auto mqtt = std::ranges::find(root->children, "mqtt", &config::Node::key);
  if (mqtt == root->children.end()) return {};
  const auto file = std::ranges::find(mqtt->children, "password_file", &config::Node::key);
  return file == mqtt->children.end() ? "" : file->text;
}

OwnFile find_own_file(const std::string& config_file) {
  OwnFile own;
  // "setup-2.json" would be read before "setup.json", and so lose to it.
  for (int number = 1;; ++number) {
    own.name = number == 1 ? "conf.d/setup.json" : fmt::format("conf.d/setup{:02}.json", number);
    const std::string path = path_beside(config_file, own.name);
    if (is_free(path)) return own;
    const std::string text = text_in(path);
    if (const std::string name = password_file_in(text); !name.empty()) {
      own.password_files.insert(path_beside(config_file, name));
    }
    if (const auto json = json_if_unedited(text)) {
      own.json = *json;
      return own;
    }
  }
}

void erase_key(Json& all, const std::string& key) {
  const Json::json_pointer pointer(key);
  if (all.contains(pointer)) all[pointer.parent_pointer()].erase(pointer.back());
}

Expected<Config, Mistakes> check_with(const std::string& config_file, const PendingFiles& files) {
  std::vector<std::string> unchecked;
  return check_config(config_file, unchecked, files);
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

/// The draft, laid over the files as they are now.
struct Draft::Plan {
  OwnFile own;
  std::string json;  ///< That the file is going to have.
  PendingFiles secrets;
  std::set<std::string> old_password_files;

  PendingFiles files() const {
    PendingFiles all = secrets;
    all[own.name] = with_heading(json);
    return all;
  }
};

void Draft::set_json(const std::string& key, const std::string& json) { changes_.push_back({key, json}); }

void Draft::set_text(const std::string& key, const std::string& text) { set_json(key, to_text(text)); }

void Draft::erase(const std::string& key) { changes_.push_back({key, std::nullopt}); }

Draft::Plan Draft::plan() const {
  Plan plan{find_own_file(config_file_)};
  Json all = Json::parse(plan.own.json);
  for (const auto& [key, json] : changes_) {
    if (json) {
      all[Json::json_pointer(key)] = Json::parse(*json);
    } else {
      erase_key(all, key);
    }
  }
  const auto add_secret = [&](const char* key, std::string_view file_name, const std::string& secret) {
    const std::string name = free_secret_name(config_file_, file_name);
    all[Json::json_pointer(key)] = name;
    plan.secrets[name] = secret + '\n';
  };
  if (!token_.empty()) add_secret("/http/token_file", "http-token", token_);
  if (password_) {
    plan.old_password_files = plan.own.password_files;
    const auto present = check_with(config_file_, {});
    if (password_->empty()) {
      erase_key(all, "/mqtt/password_file");
    } else if (present && holds_only_a_password(config_file_, present->mqtt.password_file, *present)) {
      plan.secrets[present->mqtt.password_file] = *password_ + '\n';
    } else {
      add_secret("/mqtt/password_file", "mqtt-password", *password_);
    }
  }
  plan.json = to_text(all, 2);
  return plan;
}

std::string Draft::file() const { return path_beside(config_file_, find_own_file(config_file_).name); }

Expected<Config, Mistakes> Draft::check() const { return check_with(config_file_, plan().files()); }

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
  const Plan planned = plan();
  Json settings = Json::parse(planned.json);
  settings.erase("modules");
  PendingFiles files = planned.files();
  const auto as_it_is = check_with(config_file_, files);
  files["conf.d/\xff.json"] = to_text(settings);
  const auto if_last = check_with(config_file_, files);
  return if_last && as_it_is && (if_last->mqtt != as_it_is->mqtt || if_last->http != as_it_is->http);
}

void Draft::save() {
  const Plan planned = plan();
  FileSet files;
  // The secrets go first, so that the file never names one that is missing.
  for (const auto& [name, text] : planned.secrets) files.write(path_beside(config_file_, name), text, secret_access());
  if (planned.json != planned.own.json) {
    const std::string path = path_beside(config_file_, planned.own.name);
    // Writing the secrets takes seconds on a slow card.
    if (const OwnFile own = find_own_file(config_file_); own.name != planned.own.name || own.json != planned.own.json) {
      throw Stop(kExitFailed, printable(path) + " has just been changed, and is left alone; run this again");
    }
    files.write(path, with_heading(planned.json), {});
  }
  files.keep();
  *this = Draft(config_file_);
  if (planned.old_password_files.empty()) return;
  if (const auto saved = check_with(config_file_, {}))
    remove_old_passwords(config_file_, planned.old_password_files, *saved);
}

}  // namespace io2mqtt::cli::setup
