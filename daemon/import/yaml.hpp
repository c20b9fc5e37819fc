#pragma once

#include <deque>
#include <string>
#include <string_view>
#include <vector>

#include "import/notes.hpp"

// yaml-cpp parses, and the tree is built here: its own tree has no limits, and an alias in it can contain itself.
namespace io2mqtt::importer {

inline constexpr size_t kMaxYamlFileBytes = 1U << 20;
inline constexpr size_t kMaxYamlBytes = 4U << 20;
inline constexpr size_t kMaxYamlFiles = 1000;
inline constexpr size_t kMaxYamlDepth = 32;
inline constexpr size_t kMaxYamlAliases = 20'000;
inline constexpr size_t kMaxYamlValues = 500'000;

struct YamlNode {
  enum class Type : uint8_t { null, scalar, list, map };

  Type type = Type::null;
  const std::string* file = nullptr;
  uint32_t line = 0;
  bool plain = false;  ///< Of a scalar: it has no quotes.
  std::string tag;     ///< Such as "!secret". Empty for none, and for YAML's own.
  std::string text;
  std::vector<const YamlNode*> children;  ///< Of a map, keys and values in turn. An alias shares its anchor's node.
  size_t values = 1;                      ///< How many it would hold if each alias were a copy.
  size_t depth = 0;

  Where where() const { return {*file, line}; }
};

/// Owns the nodes of all the files of one import, and holds them to the limits together. Each call may throw Refused.
class YamlTrees {
 public:
  const YamlNode& parse(const std::string& file, std::string_view bytes);
  /// An empty node, in the place of `model`.
  YamlNode& make(YamlNode::Type type, const YamlNode& model);
  /// Counts values that come into use, from an alias or an include too.
  void count_values(size_t values, const YamlNode& at);

 private:
  class Builder;

  std::deque<std::string> files_;
  std::deque<YamlNode> nodes_;
  size_t bytes_ = 0;
  size_t values_ = 0;
  size_t aliases_ = 0;
};

}  // namespace io2mqtt::importer
