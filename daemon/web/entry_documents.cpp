#include "web/entry_documents.hpp"

#include <utility>

#include "config/disk.hpp"
#include "device/profile/signal_json.hpp"
#include "util/json.hpp"
#include "util/serial_ports.hpp"

namespace io2mqtt::web {
namespace {

/// The status, and the word in `error`.
std::pair<int, const char*> change_status(config::ChangeResult::Outcome outcome, config::EntryKind kind) {
  using enum config::ChangeResult::Outcome;
  switch (outcome) {
    case created: return {201, ""};
    case replaced:
    case removed: return {200, ""};
    case not_json: return {400, "bad_payload"};
    case disabled: return {403, "forbidden"};
    case not_found: return {404, kind == config::EntryKind::module ? "unknown_module" : "unknown_bus"};
    case hand_written: return {409, "hand_written"};
    case files_changed: return {409, "files_changed"};
    case in_use: return {409, "in_use"};
    case conflict: return {412, "conflict"};
    case invalid: return {422, "invalid"};
    case not_saved: break;
  }
  return {507, "not_saved"};
}

/// What holds for a point of a profile while a module's `points` say nothing of it.
Json profile_options(const Point& point) {
  const Scaling scaling = point.scaling.value_or(Scaling{point.scale, point.offset});
  Json json{{"unit", point.unit},       {"device_class", point.device_class}, {"scale", scaling.scale},
            {"offset", scaling.offset}, {"factor", scaling.factor},           {"debounce_ms", point.debounce.count()}};
  if (scaling.range) json["range"] = range_json(*scaling.range);
  if (point.valid) json["valid"] = interval_json(*point.valid);
  if (point.precision) json["precision"] = *point.precision;
  if (point.gestures) json["gestures"] = gestures_json(*point.gestures);
  return json;
}

}  // namespace

Response entry_response(const config::EntryInfo& entry) {
  Json json{{"file", entry.file}, {"editable", !entry.json.empty()}};
  if (entry.json.empty()) return {.body = to_text(json)};
  json["entry"] = Json::parse(entry.json);
  json["revision"] = entry.revision;
  return {.body = to_text(json), .headers = {{"ETag", entry.revision}}};
}

Response change_response(const config::ChangeResult& result, config::EntryKind kind) {
  const auto [status, error] = change_status(result.outcome, kind);
  Json json{{"ok", status < 400}};
  if (!result.revision.empty()) json["revision"] = result.revision;
  if (status >= 400) json.update({{"error", error}, {"message", result.message}});
  for (const config::FieldMistake& mistake : result.mistakes) {
    json["mistakes"].push_back({{"field", mistake.field}, {"message", mistake.message}});
  }
  return {.status = status, .body = to_text(json)};
}

std::string points_document(const Module& module, const Catalog& catalog) {
  Json list = Json::array();
  const auto layout = module.snapshot().status->layout;
  if (!layout) return to_text(list);
  // A module that describes itself has no profile in the catalog, and its points have no options of their own.
  const Profile* profile = catalog.by_model(layout->model);
  const Point plain;
  for (const Point& point : layout->points) {
    list.push_back({{"name", point.name},
                    {"kind", kind_name(point.kind)},
                    {"type", point.is_number()             ? "number"
                             : point.type == Type::boolean ? "bool"
                                                           : "string"},
                    {"label", point.label.empty() ? point.name : point.label},
                    {"unit", point.unit},
                    {"device_class", point.device_class},
                    {"scale", point.scale},
                    {"offset", point.offset},
                    {"enabled", point.enabled},
                    {"writable", point.writable},
                    {"invert", point.invert}});
    Json& json = list.back();
    if (point.write_only) json["write_only"] = true;
    if (point.is_of_cover) json["of_cover"] = true;
    if (point.formula) {
      json["derived"] = formula_json(*point.formula);
    } else if (point.role != Role::none) {
      json["of_rule"] = true;
    } else {
      const Point* own = profile != nullptr ? profile->find(point.name) : nullptr;
      json["profile"] = profile_options(own != nullptr ? *own : plain);
    }
  }
  return to_text(list);
}

std::string raw_document(const std::vector<std::pair<std::string, Value>>& numbers) {
  Json json = Json::object();
  for (const auto& [name, number] : numbers) json[name] = Json::parse(value_json(number));
  return to_text(json);
}

std::string models_document(const Catalog& catalog) {
  Json list = Json::array();
  for (const Profile& profile : catalog.profiles) {
    Json counts = Json::object();
    for (const Point& point : profile.points) {
      const std::string kind(kind_name(point.kind));
      if (point.enabled) counts[kind] = counts.value(kind, 0) + 1;
    }
    list.push_back({{"model", profile.model},
                    {"manufacturer", profile.manufacturer},
                    {"identifies_itself", !profile.identity.empty()},
                    {"points", std::move(counts)}});
  }
  return to_text(list);
}

std::string adapters_document(const std::vector<BusStatus>& buses) {
  Json list = Json::array();
  for (const SerialPortInfo& port : list_serial_ports()) {
    list.push_back({{"path", port.path}, {"device", port.device}});
    for (const BusStatus& bus : buses) {
      if (config::RealDisk().resolve(bus.device) == port.device) list.back()["bus"] = bus.name;
    }
  }
  return to_text(list);
}

}  // namespace io2mqtt::web
