#pragma once

#include <optional>
#include <string>
#include <vector>

#include "device/profile/profile.hpp"
#include "import/hub.hpp"

namespace io2mqtt::importer {

struct WrittenProfile {
  std::string text;
  Profile profile;
};

/// The profile of one unit, as `check` accepts it. What that refuses of a point goes into the notes and is left out.
/// Nothing if no point remains.
std::optional<WrittenProfile> write_profile(const std::string& model, std::vector<ImportedPoint> points, Notes& notes);

/// An object with a line for each of its keys, and for each entry of a list.
std::string json_by_lines(const Json& object);

/// A line of `check`, taken apart.
struct CheckMistake {
  size_t line = 0;
  std::string key;      ///< The last of its path.
  std::string message;  ///< Without its fix, which is meant for the JSON.

  /// `text` comes from a report whose file name has no colon.
  static CheckMistake parse(std::string_view text);
};

}  // namespace io2mqtt::importer
