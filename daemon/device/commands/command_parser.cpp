#include "device/commands/command_parser.hpp"

#include <fmt/core.h>

#include <set>
#include <stdexcept>

#include "util/json.hpp"
#include "util/text.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

constexpr int kMaxCommandDepth = 8;
constexpr size_t kMaxIdBytes = 256;
constexpr const char* kCommandExample = R"({"do1": true})";

struct Document {
  nlohmann::json root;
  std::vector<std::string> keys;  ///< Of the root, in the order written.
  std::string repeated_key;
};

Expected<Document> parse_document(std::string_view payload) {
  using Step = nlohmann::json::parse_event_t;
  Document document;
  std::vector<std::set<std::string>> open_objects;
  const auto watch = [&](int depth, Step step, nlohmann::json& parsed) {
    if ((step == Step::object_start || step == Step::array_start) && depth >= kMaxCommandDepth) {
      throw std::length_error("too deep");
    }
    if (step == Step::object_start) open_objects.emplace_back();
    if (step == Step::object_end) open_objects.pop_back();
    if (step == Step::key) {
      const auto& key = parsed.get_ref<const std::string&>();
      if (!open_objects.back().insert(key).second) document.repeated_key = quote(key);
      if (depth == 1) document.keys.push_back(key);
    }
    return true;
  };
  try {
    document.root = nlohmann::json::parse(payload, watch);
  } catch (const std::length_error&) {
    return failure(fmt::format("the command is nested deeper than the limit of {} levels", kMaxCommandDepth));
  } catch (const nlohmann::json::parse_error& error) {
    return failure(fmt::format("the command is not valid JSON at byte {}; send an object such as {}", error.byte,
                               kCommandExample));
  } catch (const nlohmann::json::out_of_range&) {
    return failure("the command holds a number that is too large");
  }
  return document;
}

Value scalar_of(const nlohmann::json& json) {
  if (json.is_boolean()) return json.get<bool>();
  if (json.is_number_unsigned()) return whole_value(json.get<uint64_t>());
  if (json.is_number_integer()) return json.get<int64_t>();
  if (json.is_number_float()) return json.get<double>();
  if (json.is_string()) return json.get<std::string>();
  return {};
}

Expected<RequestedWrite> requested_write_of(const std::string& point, const nlohmann::json& json) {
  const bool pulse = json.is_object() && json.size() == 1 && json.contains("pulse_ms");
  Value value = scalar_of(pulse ? json.front() : json);
  if (is_null(value)) {
    return failure(
        fmt::format(R"({} needs one value, such as true, "TOGGLE", 250 or {{"pulse_ms": 500}})", quote(point)));
  }
  return RequestedWrite{point, std::move(value), pulse};
}

Expected<std::string> take_id(nlohmann::json& root) {
  if (!root.is_object() || !root.contains("id")) return std::string();
  const nlohmann::json id = root["id"];
  root.erase("id");
  if (id.is_null()) return std::string();
  if (!(id.is_string() || id.is_number()) || id.dump().size() > kMaxIdBytes) {
    return failure(fmt::format("\"id\" must be a number, or text of at most {} bytes", kMaxIdBytes));
  }
  return id.dump();
}

Expected<void> read_command(std::string_view payload, const std::optional<std::string>& point, Command& command) {
  if (payload.size() > kMaxCommandBytes) {
    return failure(fmt::format("the command is larger than the limit of {} KiB", kMaxCommandBytes / 1024));
  }
  if (const auto at = find_invalid_utf8(payload)) return failure(fmt::format("byte {} is not valid UTF-8", *at + 1));
  // The JSON library would take a NUL for the end, and ignore the rest.
  if (payload.find('\0') != std::string_view::npos) return failure("the command holds a NUL byte; send it as UTF-8");

  // A bare word or number is kept as text, which the point's type gives its meaning.
  if (const auto word = trim(payload); point && !word.empty() && word.find_first_of("{[\"") != 0 && word != "null") {
    command.writes.push_back({*point, std::string(word)});
    return {};
  }

  auto document = parse_document(payload);
  if (!document) return failure(document.error());
  auto id = take_id(document->root);
  if (!id) return failure(id.error());
  command.id = std::move(*id);
  if (!document->repeated_key.empty()) return failure(fmt::format("{} is given twice", document->repeated_key));

  if (point) {
    document->root = nlohmann::json::object({{*point, std::move(document->root)}});
    document->keys = {*point};
  }
  if (!document->root.is_object() || document->root.empty()) {
    return failure(fmt::format("the command names no point; send an object such as {}", kCommandExample));
  }
  for (const auto& key : document->keys) {
    if (!document->root.contains(key)) continue;
    auto requested = requested_write_of(key, document->root[key]);
    if (!requested) return failure(requested.error());
    command.writes.push_back(std::move(*requested));
  }
  return {};
}

}  // namespace

Expected<Command, Result> parse_command(std::string_view payload, const std::optional<std::string>& point) {
  Command command;
  if (auto read = read_command(payload, point, command); !read) {
    return failure(Result{Outcome::bad_payload, std::move(read.error()), std::move(command.id)});
  }
  return command;
}

}  // namespace device
}  // namespace io2mqtt
