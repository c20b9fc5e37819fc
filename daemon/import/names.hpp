#pragma once

#include <map>
#include <string>
#include <string_view>

namespace io2mqtt::importer {

/// One line of at most `most` bytes: control characters become spaces, and the text is cut between characters.
std::string one_line(std::string_view text, size_t most);

/// In small ASCII letters and digits, with "_" between words. Letters of other alphabets are spelt in Latin ones, and
/// where that cannot be done, as for Chinese, `fallback` is added to tell such names apart.
std::string point_name_for(std::string_view entity_name, std::string_view fallback);

/// The hub's name, without what a topic level or a file name cannot hold.
std::string module_name_for(std::string_view hub_name);

/// Gives each name once, whatever its case. A later use gets a number, from 2.
class UniqueNames {
 public:
  explicit UniqueNames(char separator) : separator_(separator) {}

  std::string take(const std::string& name);

 private:
  char separator_;
  std::map<std::string, int> uses_;
};

}  // namespace io2mqtt::importer
