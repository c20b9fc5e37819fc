#include "config/entries.hpp"

#include <cmath>

#include "config/syntax/field.hpp"
#include "util/json.hpp"

namespace io2mqtt::config {
namespace {

Json json_of_node(const Node& node) {
  switch (node.type) {
    case Node::Type::boolean: return node.boolean;
    case Node::Type::string: return node.text;
    case Node::Type::number:
      if (std::abs(node.number) > 0x1p53 || node.number != std::floor(node.number)) return node.number;
      return static_cast<int64_t>(node.number);
    case Node::Type::array: {
      Json items = Json::array();
      for (const Node& child : node.children) items.push_back(json_of_node(child));
      return items;
    }
    case Node::Type::object: {
      Json members = Json::object();
      for (const Node& child : node.children) members[child.key] = json_of_node(child);
      return members;
    }
    default: return nullptr;
  }
}

}  // namespace

Mistakes entries_file_mistakes(const Source& source) {
  Report report(source.name);
  const auto root = parse_document(source.bytes, report);
  if (!root) return report.lines();
  for (const Field& member : Field(*root, report).members()) {
    if (member.key() == "buses") {
      for (const Field& bus : member.items(SIZE_MAX)) {
        const Field bridges = Section(bus)["bridges"];
        if (bridges.items(SIZE_MAX).empty()) continue;
        bridges.key_mistake(
            "a bridge opens the line to others, so the console cannot make one; describe this bus in a file in conf.d");
      }
    } else if (member.key() != "modules") {
      member.key_mistake("the console's file holds only modules and buses; move this to a file in conf.d");
    }
  }
  return report.lines();
}

Expected<std::string, Mistakes> strict_json(const Source& source) {
  Report report(source.name);
  const auto root = parse_document(source.bytes, report);
  if (!root || report.count() > 0) return failure(report.lines());
  return to_text(json_of_node(*root));
}

}  // namespace io2mqtt::config
