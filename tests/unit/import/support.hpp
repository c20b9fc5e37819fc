#pragma once

#include <doctest/doctest.h>
#include <fmt/format.h>

#include <algorithm>

#include "config/support.hpp"
#include "device/values/codec.hpp"
#include "import/import.hpp"

namespace io2mqtt::importer {

using YamlTexts = std::map<std::string, std::string>;

inline Expected<Imported> try_import(const std::string& yaml, const YamlTexts& others = {}) {
  config::MemoryDisk disk;
  disk.files["/ha/m.yaml"] = yaml;
  for (const auto& [name, text] : others) disk.files["/ha/" + name] = text;
  return import_home_assistant(disk, "/ha/m.yaml", false);
}

/// An import, and the configuration that its files load to.
struct Site {
  Imported imported;
  Config config;

  explicit Site(const std::string& yaml, const YamlTexts& others = {}) {
    auto result = try_import(yaml, others);
    REQUIRE_MESSAGE(result.has_value(), result.error());
    imported = std::move(*result);
    config::MemoryDisk disk;
    for (const OutputFile& file : imported.files) disk.files["/etc/io2mqtt/" + file.path] = file.text;
    config = config::loaded("{}", disk);
  }

  const Point& point(std::string_view name, std::string_view model = "ha-hub") const {
    const Profile* profile = config.catalog->by_model(model);
    const Point* found = profile == nullptr ? nullptr : profile->find(name);
    REQUIRE_MESSAGE(found != nullptr, fmt::format("no point {}:\n{}", name, config::joined(imported.notes)));
    return *found;
  }

  Value read(std::string_view name, const std::vector<uint16_t>& words) const {
    return rounded(point(name), decode(point(name), words));
  }

  void check_note(std::string_view part) const {
    const std::string notes = config::joined(imported.notes);
    CHECK_MESSAGE(notes.find(part) != std::string::npos, fmt::format("wanted: {}\ngot: {}", part, notes));
  }
};

/// A hub whose first entity stands on line 3.
inline std::string hub_with(std::string_view platform, std::initializer_list<std::string_view> entities) {
  return fmt::format("modbus: {{name: hub, type: tcp, host: 192.0.2.1, port: 502,\n {}: [\n {{{}}}]}}\n", platform,
                     fmt::join(entities, "},\n {"));
}

}  // namespace io2mqtt::importer
