#include "import/import.hpp"

#include <fmt/core.h>

#include <cerrno>

#include "config/sections/sections.hpp"
#include "import/hub.hpp"
#include "import/names.hpp"
#include "import/profile_writer.hpp"
#include "util/text.hpp"

namespace io2mqtt::importer {
namespace {

/// The entries are checked as they stand, whatever this machine holds.
class EmptyDisk : public config::Disk {
 public:
  Expected<std::string, int> read(const std::string& /*path*/, size_t /*most*/) const override {
    return failure(ENOENT);
  }
  Expected<std::vector<std::string>, int> list(const std::string& /*folder*/) const override { return failure(ENOENT); }
  std::string resolve(const std::string& path) const override { return path; }
};

/// What `check` says against one module with its bus, if anything.
std::optional<std::string> entry_mistake(const Json& module, const std::optional<Json>& bus, Profile profile) {
  Json root{{"modules", Json::array({module})}};
  if (bus) root["buses"] = Json::array({*bus});
  const EmptyDisk disk;
  const config::Source source{"entries", to_text(root)};
  Catalog catalog;
  catalog.profiles.push_back(std::move(profile));
  const auto checked = config::read_config({&source, 1}, {disk, "/"}, std::move(catalog));
  if (checked) return std::nullopt;
  const CheckMistake mistake = CheckMistake::parse(checked.error().front());
  return fmt::format("{}: {}", mistake.key, mistake.message);
}

/// A module's `points` that keep its relays from being switched.
Json locked_relays(const Profile& profile) {
  Json points = Json::object();
  for (const Point& point : profile.points) {
    if (point.kind == Kind::relay) points[point.name] = {{point.write_only ? "enabled" : "writable", false}};
  }
  return points;
}

class SiteWriter {
 public:
  SiteWriter(Notes& notes, bool name_profiles_dir) : notes_(notes), name_profiles_dir_(name_profiles_dir) {}

  void add(Hub hub) {
    const std::string name = hub_names_.take(module_name_for(hub.name));
    if (name != hub.name) notes_.changed(hub.where, fmt::format("the hub {} is now {}", quote(hub.name), quote(name)));
    if (hub.units.empty()) notes_.left_out(hub.where, "the hub " + quote(hub.name), "it has no entity to poll");
    std::optional<Json> bus;
    if (hub.link && hub.link->bus) bus = bus_for(*hub.link, name);

    Json modules = Json::array();
    for (auto& [unit, points] : hub.units) {
      const std::string module_name =
          module_names_.take(hub.units.size() == 1 ? name : fmt::format("{}-{}", name, unit));
      // The prefix keeps a hub that is named after its meter from replacing that shipped model.
      auto written = write_profile("ha-" + module_name, std::move(points), notes_);
      if (!written) continue;
      result_.files.push_back({fmt::format("profiles/{}.json", written->profile.model), std::move(written->text)});
      result_.points += written->profile.points.size();
      Json module{{"name", module_name}, {"model", written->profile.model}, {"unit_id", unit}};
      if (hub.link && connect(module, hub, bus, std::move(written->profile))) {
        modules.push_back(std::move(module));
      } else {
        result_.entries_to_add.push_back(
            to_text({{"name", module_name}, {"model", module["model"]}, {"unit_id", unit}, {"host", "ADDRESS"}}));
      }
    }
    if (!modules.empty()) add_entries(name, bus, std::move(modules));
  }

  Imported take() { return std::move(result_); }

 private:
  Json bus_for(const HubLink& link, const std::string& name) const {
    Json bus{{"name", name}};
    bus.update(*link.bus);
    return bus;
  }

  /// Adds the hub's address to the module. False, with a note, if that would not run.
  bool connect(Json& module, const Hub& hub, const std::optional<Json>& bus, Profile profile) {
    if (bus) module["bus"] = bus->at("name");
    module.update(hub.link->module);
    if (Json locked = locked_relays(profile); hub.address_assumed && !locked.empty()) {
      module["points"] = std::move(locked);
      notes_.changed(hub.where, R"(the switches are locked, since their address is assumed; once it is right, take )"
                                R"("points" out of the module's entry)");
    }
    auto mistake = entry_mistake(module, bus, std::move(profile));
    if (!mistake) mistake = claim_address(module, hub, bus);
    if (mistake) {
      notes_.left_out(hub.where, "the connection of the module " + quote(module["name"].get<std::string>()), *mistake);
    }
    return !mistake;
  }

  /// A serial port has one bus. Modules at one host and port share a framing, and differ in their units.
  std::optional<std::string> claim_address(const Json& module, const Hub& hub, const std::optional<Json>& bus) {
    const std::string address = bus ? to_text(bus->at("device")) : to_text(module["host"]) + to_text(module["port"]);
    const std::string sharing = bus ? to_text(bus->at("name")) : module.value("framing", "");
    const auto& first = addresses_.try_emplace(address, sharing, hub.name).first->second;
    if (first.first != sharing) return fmt::format("the hub {} has this port too", quote(first.second));
    const auto [owner, is_new] = units_.try_emplace({address, module["unit_id"].get<int>()}, hub.name);
    if (!is_new) return fmt::format("the hub {} has this address and unit too", quote(owner->second));
    return std::nullopt;
  }

  void add_entries(const std::string& name, const std::optional<Json>& bus, Json modules) {
    Json entries = Json::object();
    if (name_profiles_dir_) entries["profiles_dir"] = "profiles";
    if (bus) entries["buses"] = Json::array({*bus});
    result_.buses += bus ? 1 : 0;
    result_.modules += modules.size();
    entries["modules"] = std::move(modules);
    result_.files.push_back({fmt::format("conf.d/ha-{}.json", name), json_by_lines(entries)});
  }

  Notes& notes_;
  bool name_profiles_dir_;
  UniqueNames hub_names_{'-'};
  UniqueNames module_names_{'-'};
  /// For each address, what its users must have in common, and the hub that used it first.
  std::map<std::string, std::pair<std::string, std::string>> addresses_;
  std::map<std::pair<std::string, int>, std::string> units_;
  Imported result_;
};

}  // namespace

Expected<Imported> import_home_assistant(const config::Disk& disk, const std::string& path, bool name_profiles_dir) {
  try {
    Notes notes;
    YamlFiles files(disk, path);
    SiteWriter site(notes, name_profiles_dir);
    for (Hub& hub : find_hubs({files, notes})) site.add(std::move(hub));
    Imported result = site.take();
    result.notes = notes.lines();
    return result;
  } catch (const Refused& error) {
    return failure(std::string(error.what()));
  }
}

}  // namespace io2mqtt::importer
