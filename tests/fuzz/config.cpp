// parts: config
// The input is a configuration, then a form feed, then a profile in its profiles_dir.
#include <algorithm>
#include <cstdlib>

#include "../unit/config/memory_disk.hpp"
#include "device/profile/layout.hpp"
#include "device/values/read_plan.hpp"
#include "util/text.hpp"

namespace {

void require(bool holds) {
  if (!holds) std::abort();
}

void require_readable(const io2mqtt::Profile& profile) {
  for (const io2mqtt::Point& point : profile.points) {
    require(point.width() >= 1 && (point.write_only || point.width() <= profile.max_read) &&
            block_of(point).end() <= 0x10000);
  }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const std::string_view input(reinterpret_cast<const char*>(data), size);
  const size_t cut = input.find('\f');
  io2mqtt::config::MemoryDisk disk;
  disk.files["/s"] = "-----BEGIN CERTIFICATE----- -----BEGIN PRIVATE KEY-----\n";
  if (cut != std::string_view::npos) disk.files["/etc/io2mqtt/profiles/p.json"] = std::string(input.substr(cut + 1));

  const auto config = disk.load(input.substr(0, cut));
  if (!config) {
    require(!config.error().empty());
    for (const std::string& line : config.error()) require(io2mqtt::printable(line) == line);
    return 0;
  }
  require_readable(config->catalog->profiles.back());
  for (const io2mqtt::ModuleSpec& spec : config->modules) {
    const io2mqtt::Profile* profile = config->catalog->by_model(spec.model);
    require(!spec.name.empty() && (profile == nullptr || make_layout(*profile, spec).warnings.empty()));
  }
  for (const std::string& line : config_warnings(*config)) require(io2mqtt::printable(line) == line);
  const std::string printed = config_text(*config);
  const auto again = disk.load(printed);
  require(again && config_text(*again) == printed);
  return 0;
}
