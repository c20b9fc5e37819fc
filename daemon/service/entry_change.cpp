#include "service/entry_change.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cerrno>
#include <functional>
#include <optional>

#include "config/load.hpp"
#include "control/watchers.hpp"
#include "util/atomic_file.hpp"
#include "util/json.hpp"
#include "util/serial_ports.hpp"
#include "util/text.hpp"

namespace io2mqtt::service {
namespace {

using config::ChangeResult;
using config::EntryChange;
using config::EntryKind;
using config::FieldMistake;
using ChangeOutcome = ChangeResult::Outcome;

const char* list_key(EntryKind kind) { return kind == EntryKind::module ? "modules" : "buses"; }

std::string entry_title(EntryKind kind, const std::string& name) {
  return fmt::format("the {} {}", kind == EntryKind::module ? "module" : "bus", quote(name));
}

auto change_refused(ChangeOutcome outcome, std::string message) {
  return failure(ChangeResult{outcome, std::move(message)});
}

auto entry_refused(std::vector<FieldMistake> mistakes, ChangeOutcome outcome = ChangeOutcome::invalid) {
  const FieldMistake& first = mistakes.front();
  std::string message = first.field.empty() ? first.message : first.field + ": " + first.message;
  return failure(ChangeResult{outcome, std::move(message), std::move(mistakes)});
}

std::string revision_of(const Json& entry) { return fmt::format("\"{:x}\"", std::hash<std::string>()(to_text(entry))); }

/// The console's file as it is in force, with both of its lists.
Json entries_in_force(const Config& config) {
  Json entries{{"modules", Json::array()}, {"buses", Json::array()}};
  if (const auto text = config::strict_json({"", config.origins.console_entries})) entries.update(Json::parse(*text));
  return entries;
}

std::optional<ChangeResult> precondition_failure(const EntryChange& change, const config::EntryInfo* present) {
  const std::string title = entry_title(change.kind, change.name);
  if (present != nullptr && present->json.empty()) {
    return ChangeResult{ChangeOutcome::hand_written,
                        fmt::format("{} stands in {}; change it there", title, printable(present->file))};
  }
  if (present != nullptr && change.must_be_new) {
    return ChangeResult{ChangeOutcome::conflict, title + " exists already; choose another name"};
  }
  // A proxy that compresses turns a tag into a weak one, which ends the same.
  if (change.revision &&
      (present == nullptr || (*change.revision != "*" && !change.revision->ends_with(present->revision)))) {
    return ChangeResult{ChangeOutcome::conflict, title + " was changed or removed meanwhile; read it again"};
  }
  if (present == nullptr && !change.json) return ChangeResult{ChangeOutcome::not_found, title + " has no entry"};
  return std::nullopt;
}

/// "MODULE/POINT" of each relay and cover of another module whose rule has a source in this one.
std::vector<std::string> rules_resting_on(const Config& config, const std::string& name) {
  std::vector<std::string> rules;
  for (const ModuleSpec& module : config.modules) {
    for (const control::RuleSource& source : control::sources_of(module)) {
      const std::string rule = module.name + '/' + source.owner;
      const bool is_listed = !rules.empty() && rules.back() == rule;
      if (module.name != name && source.name.module == name && !is_listed) rules.push_back(rule);
    }
  }
  return rules;
}

/// The check of the whole configuration would refuse this too, but as a misspelt name in each of those rules.
std::optional<ChangeResult> removal_failure(const Config& config, const EntryChange& change) {
  constexpr size_t most_named = 10;
  if (change.json || change.kind != EntryKind::module) return std::nullopt;
  std::vector<std::string> rules = rules_resting_on(config, change.name);
  if (rules.empty()) return std::nullopt;
  const std::string more = rules.size() > most_named ? fmt::format(" and {} more", rules.size() - most_named) : "";
  rules.resize(std::min(rules.size(), most_named));
  return ChangeResult{
      ChangeOutcome::in_use,
      fmt::format("{} is a source for the rules of {}{}; give them another source, or remove them first",
                  entry_title(change.kind, change.name), fmt::join(rules, ", "), more)};
}

/// The entry that the change asks for, with its name first.
Expected<Json, ChangeResult> requested_entry(const EntryChange& change, const Json& before) {
  const auto text = config::strict_json({"the body", change.json.value_or("")});
  if (!text) return change_refused(ChangeOutcome::not_json, text.error().front());
  if (find_invalid_utf8(change.name)) return entry_refused({{"name", "is not UTF-8"}});
  Json entry{{"name", change.name}};
  entry.update(Json::parse(*text));
  if (entry["name"] != change.name) {
    return entry_refused(
        {{"name", "differs from the name in the address; to rename, add an entry and remove this one"}});
  }
  // An adapter that is unplugged just now can stay. The message is the same whatever the path leads to, if anything.
  const Json device = entry.value("device", Json());
  if (change.kind == EntryKind::bus && device.is_string() && device != before.value("device", Json()) &&
      !is_serial_port(device.get<std::string>())) {
    return entry_refused(
        {{"device", "is not a serial port of this machine; plug the adapter in, and give its full path"}});
  }
  return entry;
}

/// "modules[2] (FILE, line 9)" means nothing to someone who never sees the file, so this gives the entry's name.
std::string with_entry_names(std::string message, const Json& entries, const std::string& file) {
  for (const EntryKind kind : {EntryKind::module, EntryKind::bus}) {
    const Json& list = entries.at(list_key(kind));
    for (size_t index = 0; index < list.size(); ++index) {
      const std::string mention = fmt::format("{}[{}] ({}, line ", list_key(kind), index, file);
      const size_t at = message.find(mention);
      const size_t end = at == std::string::npos ? at : message.find(')', at + mention.size());
      if (end != std::string::npos) message.replace(at, end + 1 - at, entry_title(kind, list[index].at("name")));
    }
  }
  return message;
}

/// From "FILE:LINE:COLUMN: modules[2].port: message". A mistake outside the changed entry gets no field.
FieldMistake field_mistake(const std::string& line, const EntryChange& change, const Json& entries,
                           const std::string& file) {
  const size_t path_at = line.starts_with(file + ':') ? line.find(": ", file.size()) : std::string::npos;
  const size_t message_at = path_at == std::string::npos ? path_at : line.find(": ", path_at + 2);
  if (message_at == std::string::npos) return {"", line};
  const std::string path = line.substr(path_at + 2, message_at - path_at - 2);
  const std::string message = with_entry_names(line.substr(message_at + 2), entries, file);
  for (const EntryKind kind : {EntryKind::module, EntryKind::bus}) {
    const Json& list = entries.at(list_key(kind));
    for (size_t index = 0; index < list.size(); ++index) {
      const std::string start = fmt::format("{}[{}]", list_key(kind), index);
      if (!path.starts_with(start)) continue;
      const std::string name = list[index].at("name");
      const std::string field = path.substr(std::min(path.size(), start.size() + 1));
      if (kind == change.kind && name == change.name) return {field, message};
      return {"", fmt::format("{}{}{}: {}", entry_title(kind, name), field.empty() ? "" : ", at ", field, message)};
    }
  }
  return {"", line};
}

std::string save_failure(const std::string& file, int error) {
  const bool forbidden = error == EACCES || error == EROFS || error == EPERM;
  return fmt::format(
      "cannot save {} ({}), so nothing was changed; {}", printable(file), error_text(error),
      forbidden ? "the gateway's user must be able to write to that folder" : "check the disk and its free space");
}

}  // namespace

EntryIndex index_entries(const Config& config) {
  EntryIndex index;
  for (size_t at = 0; at < config.modules.size(); ++at) {
    index[{EntryKind::module, config.modules[at].name}].file = config.origins.of_module(at);
  }
  for (size_t at = 0; at < config.buses.size(); ++at) {
    index[{EntryKind::bus, config.buses[at].name}].file = config.origins.of_bus(at);
  }
  const Json entries = entries_in_force(config);
  for (const EntryKind kind : {EntryKind::module, EntryKind::bus}) {
    for (const Json& entry : entries.at(list_key(kind))) {
      config::EntryInfo& info = index[{kind, entry.at("name").get<std::string>()}];
      info.json = to_text(entry);
      info.revision = revision_of(entry);
    }
  }
  return index;
}

Expected<SavedChange, ChangeResult> save_change(const Config& in_force, const EntryChange& change) {
  if (!in_force.http.configure) return change_refused(ChangeOutcome::disabled, "http.configure is off");
  const std::string& main_file = in_force.origins.files.front();
  // Otherwise this change would put somebody's unfinished edit in force, overwrite it, or clash with it at the next
  // start.
  if (files_digest(main_file) != in_force.origins.digest) {
    return change_refused(ChangeOutcome::files_changed,
                          "a configuration file was changed since the gateway last read it; reload first, with: sudo "
                          "systemctl reload io2mqtt");
  }
  const EntryIndex index = index_entries(in_force);
  const auto found = index.find({change.kind, change.name});
  const config::EntryInfo* present = found == index.end() ? nullptr : &found->second;
  if (auto refusal = precondition_failure(change, present)) return failure(std::move(*refusal));
  if (auto refusal = removal_failure(in_force, change)) return failure(std::move(*refusal));

  // The changed entry goes last, so that a clash with another is reported at its own field.
  Json entries = entries_in_force(in_force);
  Json& list = entries[list_key(change.kind)];
  list.erase(std::remove_if(list.begin(), list.end(),
                            [&change](const Json& entry) { return entry.at("name") == change.name; }),
             list.end());
  ChangeResult result{ChangeOutcome::removed};
  if (change.json) {
    auto entry = requested_entry(change, present != nullptr ? Json::parse(present->json) : Json::object());
    if (!entry) return failure(entry.error());
    result = {.outcome = present != nullptr ? ChangeOutcome::replaced : ChangeOutcome::created,
              .revision = revision_of(*entry)};
    list.push_back(std::move(*entry));
  }

  const std::string file = path_beside(main_file, config::kEntriesFile);
  const std::string text = to_text(entries, 2) + '\n';
  auto next = load_config(main_file, {{config::kEntriesFile, text}});
  if (!next) {
    std::vector<FieldMistake> mistakes;
    for (const std::string& line : next.error())
      mistakes.push_back(field_mistake(line, change, entries, printable(file)));
    return entry_refused(std::move(mistakes), change.json ? ChangeOutcome::invalid : ChangeOutcome::in_use);
  }
  if (const auto saved = write_atomically(file, text); !saved) {
    return change_refused(ChangeOutcome::not_saved, save_failure(file, saved.error()));
  }
  // A secret that was replaced on disk waits for a reload, so that the session and this request go on.
  next->mqtt = in_force.mqtt;
  next->http = in_force.http;
  return SavedChange{std::move(*next), std::move(result)};
}

}  // namespace io2mqtt::service
