#pragma once

#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "import/yaml_files.hpp"

namespace io2mqtt::importer {

struct Reading {
  YamlFiles& files;
  Notes& notes;
};

/// An integer as YAML 1.1 writes it. It may be as large as a u64, or as its negative.
struct Integer {
  uint64_t magnitude = 0;
  bool negative = false;
};

/// The keys of a hub or an entity, with `<<` merged. It remembers which were asked for, so that the rest can be listed.
/// A typed reading gives nothing for an absent or empty key, and throws Unusable for a wrong value.
class Mapping {
 public:
  struct Member {
    const YamlNode* key;
    const YamlNode* value;  ///< With its tag not yet followed.
    bool used = false;
  };

  /// An empty value has no keys. Throws Unusable for anything else that is not a map.
  Mapping(Reading reading, const YamlNode& node);

  Reading reading() const { return reading_; }
  const std::vector<Member>& members() const { return members_; }
  bool has(std::string_view key) const;
  /// Of that key, or of the whole if it is absent.
  Where where(std::string_view key = {}) const;
  void note(std::string_view key, std::string message) const;

  /// As it is written, with its tag not yet followed. Null if absent.
  const YamlNode* take(std::string_view key);
  std::optional<std::string> text(std::string_view key);
  std::optional<double> number(std::string_view key);
  std::optional<int64_t> whole(std::string_view key, int64_t least, int64_t most);
  /// One whole number, or a list of them.
  std::vector<int64_t> wholes(std::string_view key, int64_t least, int64_t most);
  /// Text may also be hexadecimal without its 0x.
  std::optional<Integer> integer_or_hex(std::string_view key);
  bool flag(std::string_view key);
  /// One of `words`, in their spelling.
  std::optional<std::string_view> word(std::string_view key, std::initializer_list<std::string_view> words);

  /// An exception which says that the key's value is not `wanted`. It never shows a secret.
  Unusable wrong(std::string_view key, std::string_view wanted);
  /// Lists the key, if it is there, as not carried over.
  void drop(std::string_view key, std::string_view reason);
  void list_unused_keys();

 private:
  const YamlNode* scalar(std::string_view key);
  int64_t whole_in(const YamlNode& node, std::string_view key, int64_t least, int64_t most);

  Reading reading_;
  const YamlNode* node_;
  std::vector<Member> members_;
};

/// The entries of a list, with their tags not yet followed. One entry may stand for a list of it. Throws Unusable.
std::vector<const YamlNode*> list_entries(YamlFiles& files, const YamlNode& node);

/// Throws Unusable if `value`, which was read from `key`, is absent.
template <class T>
T required(std::optional<T> value, std::string_view key) {
  if (!value) throw Unusable(std::string(key) + " is missing");
  return *std::move(value);
}

}  // namespace io2mqtt::importer
