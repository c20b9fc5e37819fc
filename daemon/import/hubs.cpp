#include <fmt/core.h>

#include <algorithm>
#include <filesystem>

#include "import/hub.hpp"
#include "util/text.hpp"

namespace io2mqtt::importer {
namespace {

constexpr size_t kMostHubs = 1000;

/// Home Assistant lets a label follow an integration's name, as in "modbus cellar:".
std::string_view integration_of(const Mapping::Member& member) {
  return std::string_view(member.key->text).substr(0, member.key->text.find(' '));
}

bool has_modbus(const Mapping& keys) {
  return std::any_of(keys.members().begin(), keys.members().end(),
                     [](const Mapping::Member& member) { return integration_of(member) == "modbus"; });
}

bool has_platform(const Mapping& keys) {
  return std::any_of(keys.members().begin(), keys.members().end(),
                     [](const Mapping::Member& member) { return EntityReader::is_platform(member.key->text); });
}

bool has_connection(const Mapping& keys) { return keys.has("type") || keys.has("host") || keys.has("port"); }

/// For an entity in a file of its own, where no key says what it is.
std::string_view platform_of(Mapping& entity, const std::string& file) {
  for (const char* key : {"write_type", "command_on", "command_off", "verify"}) {
    if (entity.has(key)) return "switches";
  }
  if (entity.has("target_temp_register")) return "climates";
  if (entity.has("status_register") || entity.has("state_open")) return "covers";
  if (entity.has("data_type") || entity.has("unit_of_measurement")) return "sensors";
  const std::string table = to_lower(entity.text("input_type").value_or(""));
  const std::string name = to_lower(std::filesystem::path(file).filename().string());
  if (table == "coil" || table == "discrete_input" || name.find("binary") != std::string::npos) return "binary_sensors";
  return table.empty() && name.find("switch") != std::string::npos ? "switches" : "sensors";
}

class HubFinder {
 public:
  explicit HubFinder(Reading reading) : reading_(reading) {}

  std::vector<Hub> find() {
    const YamlNode& root = reading_.files.root();
    attempt(root, "the file", [&] {
      if (reading_.files.resolve(root).type != YamlNode::Type::map) return bare_list(root);
      Mapping keys(reading_, root);
      const bool is_entry = keys.has("address") || has_platform(keys) || (keys.has("type") && keys.has("port"));
      if (is_entry && !has_modbus(keys)) return bare_list(root);
      configuration(keys, true);
    });
    return std::move(hubs_);
  }

 private:
  template <class Step>
  void attempt(const YamlNode& node, std::string_view what, Step step) {
    try {
      step();
    } catch (const Unusable& error) {
      reading_.notes.left_out(node.where(), what, error.what());
    }
  }

  /// configuration.yaml, or a package, whose keys are the names of integrations.
  void configuration(Mapping& keys, bool is_top) {
    for (const Mapping::Member& member : keys.members()) {
      attempt(*member.key, quote(member.key->text), [&] {
        const std::string_view integration = integration_of(member);
        if (integration == "modbus") {
          for (const YamlNode* entry : list_entries(reading_.files, *member.value)) hub(*entry);
        } else if (is_top && integration == "homeassistant") {
          if (const YamlNode* all = Mapping(reading_, *member.value).take("packages")) packages(*all);
        } else if (is_top && integration == "packages") {
          packages(*member.value);
        } else if (!is_top || !named_package(*member.value)) {
          other_integration(member);
        }
      });
    }
  }

  void packages(const YamlNode& node) {
    const Mapping all(reading_, node);
    for (const Mapping::Member& package : all.members()) {
      attempt(*package.key, "the package " + quote(package.key->text), [&] {
        Mapping keys(reading_, *package.value);
        configuration(keys, false);
      });
    }
  }

  bool named_package(const YamlNode& node) {
    if (node.type != YamlNode::Type::map) return false;
    Mapping keys(reading_, node);
    if (has_modbus(keys)) configuration(keys, false);
    return has_modbus(keys);
  }

  void other_integration(const Mapping::Member& member) {
    for (const YamlNode* entry : member.value->children) {
      if (entry->type != YamlNode::Type::map || Mapping(reading_, *entry).text("platform") != "modbus") continue;
      reading_.notes.left_out(entry->where(), "these entities",
                              "platform: modbus is the form of before 2021; move them under their hub in modbus:");
    }
    reading_.notes.left_out(member.key->where(), quote(member.key->text),
                            "it is no part of modbus:, and stays in Home Assistant");
  }

  /// Hubs, or the entities of one platform, as in a file that another includes.
  void bare_list(const YamlNode& list) {
    Hub loose{list.where(), file_stem(list)};
    EntityReader entities(reading_, loose, points_);
    for (const YamlNode* entry : list_entries(reading_.files, list)) {
      attempt(*entry, "this entry", [&] {
        Mapping keys(reading_, *entry);
        if (has_connection(keys) || has_platform(keys)) return hub(*entry, !has_connection(keys));
        entities.add(platform_of(keys, *entry->file), *entry);
      });
    }
    entities.finish();
    if (!loose.units.empty()) hubs_.push_back(std::move(loose));
  }

  void hub(const YamlNode& node, bool entities_only = false) {
    attempt(node, "a hub", [&] {
      if (hubs_.size() == kMostHubs) {
        throw Refused(node.where(), fmt::format("there are more than {} hubs, the limit", kMostHubs));
      }
      Mapping keys(reading_, node);
      Hub found{keys.where(), keys.text("name").value_or(entities_only ? file_stem(node) : "modbus_hub")};
      EntityReader entities(reading_, found, points_);
      for (const Mapping::Member& member : keys.members()) {
        if (EntityReader::is_platform(member.key->text)) entities.add(member.key->text, *keys.take(member.key->text));
      }
      entities.finish();
      if (entities_only) {
        keys.list_unused_keys();
      } else {
        read_link(keys, found);
      }
      hubs_.push_back(std::move(found));
    });
  }

  static std::string file_stem(const YamlNode& node) {
    return printable(std::filesystem::path(*node.file).stem().string());
  }

  Reading reading_;
  std::vector<Hub> hubs_;
  size_t points_ = 0;
};

}  // namespace

std::vector<Hub> find_hubs(Reading reading) { return HubFinder(reading).find(); }

}  // namespace io2mqtt::importer
