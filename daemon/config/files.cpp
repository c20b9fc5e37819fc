#include "config/files.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>

#include "config/syntax/encoding.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

/// Where systemd puts the credentials of the running service.
constexpr std::string_view kServiceCredentials = "/run/credentials/io2mqtt.service/";
/// Room for a bundle of every public certificate authority.
constexpr size_t kMaxSecretBytes = 4U << 20;

std::string credentials_folder(const Files& files) {
  return files.credentials.empty() ? std::string(kServiceCredentials) : files.credentials + '/';
}

std::optional<std::string> absolute_path(const Field& field, const std::string& text, const std::string& folder) {
  if (text.starts_with('$') || text.starts_with('~')) {
    field.mistake("variables and ~ are not expanded, but for $CREDENTIALS_DIRECTORY/ in a secret; write the full path");
    return std::nullopt;
  }
  return (std::filesystem::path(folder) / text).lexically_normal().string();
}

std::optional<std::string> secret_path(const Field& field, const Files& files) {
  const auto text = field.filled_text();
  if (!text) return std::nullopt;
  for (const std::string_view variable : {"$CREDENTIALS_DIRECTORY/", "${CREDENTIALS_DIRECTORY}/"}) {
    if (text->starts_with(variable)) return credentials_folder(files) + text->substr(variable.size());
  }
  return absolute_path(field, *text, files.folder);
}

void report_unreadable(const Field& field, const Files& files, const std::string& path, int error) {
  const bool is_credential = path.starts_with(credentials_folder(files));
  const bool out_of_service = is_credential && files.credentials.empty();
  if (files.unchecked != nullptr && (out_of_service || (is_credential && error == EACCES))) {
    field.note(*files.unchecked, "not checked, since only the running service has its credentials");
  } else if (files.unchecked != nullptr && error == EACCES && !files.is_service_user) {
    field.note(*files.unchecked, fmt::format("not checked, since this user may not read {}", path));
  } else if (out_of_service && error == ENOENT) {
    field.mistake("$CREDENTIALS_DIRECTORY is not set; add LoadCredential= to the systemd unit, or name a file");
  } else {
    field.mistake(read_failure(path, error));
  }
}

}  // namespace

Expected<std::vector<std::string>, int> json_files(const Disk& disk, const std::string& folder) {
  auto names = disk.list(folder);
  if (!names) return names;
  // Hidden files are editors' locks and the like, and a schema may be kept beside the files that it describes.
  std::erase_if(*names, [](const std::string& name) {
    const std::string lowered = to_lower(name);
    return name.starts_with('.') || !lowered.ends_with(".json") || lowered.ends_with(".schema.json");
  });
  std::sort(names->begin(), names->end());
  return names;
}

std::string read_failure(const std::string& path, int error) {
  const char* fix = error == EACCES ? "let this user read it, or use sudo" : "check the path";
  return fmt::format("cannot read {} ({}); {}", path, error_text(error), fix);
}

std::optional<std::string> Files::path(const Field& field) const {
  const auto text = field.filled_text();
  return text ? absolute_path(field, *text, folder) : std::nullopt;
}

Files::Secret Files::secret(const Field& field) const {
  const auto file = secret_path(field, *this);
  if (!file) return {};
  const auto bytes = disk.read(*file, kMaxSecretBytes);
  if (!bytes) {
    report_unreadable(field, *this, *file, bytes.error());
    return {*file};
  }
  auto text = bytes->size() > kMaxSecretBytes ? failure("the file is larger than 4 MiB, the limit; check the path")
                                              : unmarked_text(*bytes);
  if (text) text->erase(text->find_last_not_of("\r\n") + 1);
  if (text && !text->empty()) return {*file, std::move(*text)};
  field.mistake(fmt::format("{}: {}", *file, text ? "the file is empty; fill it in" : text.error()));
  return {*file};
}

}  // namespace io2mqtt::config
