// parts: import
// The input is Home Assistant's YAML. After a form feed follows what both its secrets.yaml and its include d/a.yaml
// hold.
#include "import/import.hpp"

#include <cstdlib>

#include "../unit/config/memory_disk.hpp"
#include "util/text.hpp"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const std::string_view input(reinterpret_cast<const char*>(data), size);
  const size_t cut = input.find('\f');
  io2mqtt::config::MemoryDisk disk;
  disk.files["/ha/m.yaml"] = std::string(input.substr(0, cut));
  if (cut != std::string_view::npos) {
    disk.files["/ha/secrets.yaml"] = disk.files["/ha/d/a.yaml"] = std::string(input.substr(cut + 1));
  }
  const auto imported = io2mqtt::importer::import_home_assistant(disk, "/ha/m.yaml", false);
  for (const std::string& line : imported ? imported->notes : std::vector{imported.error()}) {
    if (io2mqtt::printable(line) != line) std::abort();
  }
  if (!imported || imported->files.empty()) return 0;

  // Whatever is written stays in its two folders, and runs as it is.
  for (const auto& file : imported->files) {
    if (file.path.find('/') != file.path.rfind('/')) std::abort();
    if (!disk.files.emplace("/etc/io2mqtt/" + file.path, file.text).second) std::abort();
  }
  const auto config = disk.load("{}");
  if (!config || config->modules.size() != imported->modules) std::abort();
  return 0;
}
