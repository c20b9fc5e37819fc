#pragma once

#include <optional>
#include <string>
#include <vector>

#include "config/load.hpp"
#include "util/expected.hpp"

namespace io2mqtt::cli::setup {

/// What setup is going to write: one file of its own in conf.d, and the secrets that it names.
/// A checksum in that file's first line shows whether somebody has edited it. If so it is theirs, and a new one is
/// begun. A draft holds only the changes. Each check and each save lays them over the files as they are at that time,
/// so an edit that was made while setup waited for an answer is kept.
class Draft {
 public:
  explicit Draft(std::string config_file) : config_file_(std::move(config_file)) {}

  /// `key` is a JSON pointer, such as "/mqtt/url". One that ends in "/-" adds to a list.
  void set_json(const std::string& key, const std::string& json);
  void set_text(const std::string& key, const std::string& text);
  void erase(const std::string& key);
  /// The console's token goes into a new file in secrets/.
  void set_token(std::string token) { token_ = std::move(token); }
  /// The broker's password takes the place of the present one if that is in secrets/, or else gets a new file there.
  void set_password(std::string password) { password_ = std::move(password); }
  void clear_password() { password_ = ""; }

  /// The configuration as it would be once this is saved.
  Expected<Config, Mistakes> check() const;
  /// Prints what check() found. A place in this file is left out, since the user has never seen it.
  void print_mistakes(const Mistakes& mistakes) const;
  /// Whether a file that is read later takes back some of this.
  bool is_overridden() const;
  /// Prints the name of each file that it writes. Writes nothing if nothing has changed, and takes
  /// back what it wrote if a write fails. Then removes the files in secrets/ whose password was cleared or replaced.
  void save();

  std::string file() const;

 private:
  struct Change {
    std::string key;
    std::optional<std::string> json;  ///< Nothing: the key is erased.
  };
  struct Plan;

  Plan plan() const;

  std::string config_file_;
  std::vector<Change> changes_;
  std::string token_;
  std::optional<std::string> password_;  ///< Empty: it is cleared.
};

}  // namespace io2mqtt::cli::setup
