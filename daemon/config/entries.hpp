#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "config/load.hpp"
#include "config/sources.hpp"

// The modules and buses that the console keeps, in a file of their own.
namespace io2mqtt::config {

/// Beside the configuration file. Its folder is the only one of the configuration that the service can write to.
inline constexpr const char* kEntriesFile = "console/entries.json";

enum class EntryKind : uint8_t { module, bus };

/// Where a module or a bus is configured.
struct EntryInfo {
  std::string file;
  std::string json;      ///< Empty for an entry of any other file than the console's.
  std::string revision;  ///< Changes with `json`. In double quotes, as an ETag is.
};

struct EntryChange {
  EntryKind kind = EntryKind::module;
  std::string name;
  std::optional<std::string> json;      ///< Unset: the entry is removed.
  std::optional<std::string> revision;  ///< The one that the change was made to, or "*" for any.
  bool must_be_new = false;
};

struct FieldMistake {
  std::string field;  ///< Such as "points.di1.scale", or empty.
  std::string message;
};

struct ChangeResult {
  enum class Outcome : uint8_t {
    created,
    replaced,
    removed,
    not_json,
    disabled,
    not_found,
    hand_written,
    files_changed,
    in_use,
    conflict,
    invalid,
    not_saved,
  };

  Outcome outcome = Outcome::replaced;
  std::string message;
  std::vector<FieldMistake> mistakes;
  std::string revision;  ///< Of the entry as it was saved.
};

/// What the console's file may not hold, though another file may: all but modules and buses, and any bridge.
Mistakes entries_file_mistakes(const Source& source);

/// The document as strict JSON, without its comments and trailing commas.
Expected<std::string, Mistakes> strict_json(const Source& source);

}  // namespace io2mqtt::config
