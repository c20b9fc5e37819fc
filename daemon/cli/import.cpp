#include "import/import.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <filesystem>
#include <optional>
#include <span>

#include "cli/commands.hpp"
#include "config/config.hpp"
#include "config/sources.hpp"
#include "util/fd.hpp"
#include "util/text.hpp"

namespace io2mqtt::cli {
namespace {

/// The `profiles_dir` that the configuration in this folder gives, if it gives one.
std::optional<std::filesystem::path> given_profiles_dir(const config::Disk& disk, const std::filesystem::path& folder) {
  const std::string path = folder / "config.json";
  const auto sources =
      config::with_conf_d({path, disk.read(path, config::kMaxFileBytes).value_or("{}")}, {disk, folder});
  config::Report report(path);
  const auto root = sources ? config::join_sources(*sources, report) : std::nullopt;
  if (!root) return std::nullopt;
  const auto text = config::Section(config::Field(*root, report))["profiles_dir"].text();
  return text ? std::optional(folder / *text) : std::nullopt;
}

/// Returns the errno value, or 0. A file that is there already is never touched.
int write_new_file(const std::filesystem::path& path, std::string_view text) {
  std::error_code error;
  std::filesystem::create_directories(path.parent_path(), error);
  if (error) return error.value();
  const Fd file(::open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644));
  if (!file) return errno;
  for (ssize_t count = 0; !text.empty() && (count = ::write(file.get(), text.data(), text.size())) > 0;) {
    text.remove_prefix(count);
  }
  if (text.empty() && ::fsync(file.get()) == 0) return 0;
  const int cause = errno;
  std::filesystem::remove(path, error);
  return cause;
}

/// All of them, or none.
Expected<void> write_imported(const std::filesystem::path& folder, std::span<const importer::OutputFile> files) {
  for (size_t index = 0; index < files.size(); ++index) {
    const int error = write_new_file(folder / files[index].path, files[index].text);
    if (error == 0) continue;
    std::error_code ignored;
    for (const auto& written : files.first(index)) std::filesystem::remove(folder / written.path, ignored);
    const std::string path = printable((folder / files[index].path).string());
    if (error == EEXIST)
      return failure(fmt::format("{} is there already; move it away, or choose another --out", path));
    return failure(fmt::format("cannot write {} ({}){}", path, error_text(error), error == EACCES ? "; use sudo" : ""));
  }
  return {};
}

void print_imported(const importer::Imported& imported, const std::filesystem::path& folder) {
  for (const auto& file : imported.files) fmt::print("Wrote {}\n", printable((folder / file.path).string()));
  fmt::print("Modules: {}, buses: {}, points: {}, notes above: {}\n", imported.modules, imported.buses, imported.points,
             imported.notes.size());
  if (imported.entries_to_add.empty()) return;
  fmt::print(R"(These have a profile but no connection. Add each to "modules", with its "host" or "bus":)"
             "\n");
  for (const std::string& entry : imported.entries_to_add) fmt::print("  {}\n", entry);
}

}  // namespace

int import_command(const std::string& file, const std::string& out) {
  const config::RealDisk disk;
  const std::filesystem::path folder(out);
  const std::string profiles = disk.resolve(folder / "profiles");
  const auto given = given_profiles_dir(disk, folder);
  const auto imported =
      importer::import_home_assistant(disk, file, !given && profiles != disk.resolve(Config().profiles_dir));
  const auto fail = [](std::string_view cause) {
    fmt::print(stderr, "{}\nNothing was written.\n", cause);
    return kExitFailed;
  };
  if (!imported) return fail(imported.error());
  for (const std::string& note : imported->notes) fmt::print("{}\n", note);
  std::fflush(stdout);
  if (imported->files.empty()) {
    return fail(printable(file) + " has no Modbus sensor, binary sensor or switch that can be carried over");
  }
  if (const auto written = write_imported(folder, imported->files); !written) return fail(written.error());
  print_imported(*imported, folder);
  if (given && disk.resolve(*given / "x") != disk.resolve(folder / "profiles/x")) {
    fmt::print("Move the profiles to {}, which is this configuration's profiles_dir.\n", printable(given->string()));
  }
  fmt::print("Next: remove these hubs from Home Assistant, run io2mqtt check, and reload the gateway.\n");
  return kExitDone;
}

}  // namespace io2mqtt::cli
