#pragma once

#include <map>
#include <string>

#include "config/load.hpp"
#include "util/expected.hpp"

namespace io2mqtt::cli::setup {

/// What setup is going to write: one file of its own in conf.d, and the secrets that it names.
/// A checksum in that file's first line shows whether somebody has edited it. If so it is theirs, and a new one is
/// begun.
class Draft {
 public:
  explicit Draft(std::string config_file);

  /// `key` is a JSON pointer, such as "/mqtt/url". One that ends in "/-" adds to a list.
  void set_json(const std::string& key, const std::string& json);
  void set_text(const std::string& key, const std::string& text);
  void erase(const std::string& key);
  /// Makes the key name a file in secrets/ with this text: the one that it names already, or one that does not exist.
  void set_secret(const std::string& key, const std::string& file_name, const std::string& secret);

  /// The configuration as it would be once this is saved.
  Expected<Config, Mistakes> check() const;
  /// Prints what check() found. A place in this file is left out, since the user has never seen it.
  void print_mistakes(const Mistakes& mistakes) const;
  /// Whether a file that is read later takes back some of this.
  bool is_overridden() const;
  /// Prints the name of each file that it writes. Writes nothing if nothing has changed, and takes
  /// back what it wrote if a write fails.
  void save();

  std::string file() const { return path_beside(config_file_, name_); }

 private:
  PendingFiles pending() const;

  std::string config_file_;
  std::string name_;  ///< From the configuration's folder, as the secrets' are.
  std::string json_ = "{}";
  std::string saved_json_ = "{}";
  std::map<std::string, std::string> secrets_;
};

}  // namespace io2mqtt::cli::setup
