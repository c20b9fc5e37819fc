#include "config/sources.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>
#include <iterator>
#include <map>

#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

bool is_container(const Node& node) { return node.type == Node::Type::array || node.type == Node::Type::object; }

const char* shape_of(const Node& node) {
  if (node.type == Node::Type::array) return "a list";
  return node.type == Node::Type::object ? "an object" : "a single value";
}

void merge_value(Node& earlier, Node&& later, Report& report);

void merge_members(Node& earlier, Node&& later, Report& report) {
  std::map<std::string, size_t> index;
  for (size_t at = 0; at < earlier.children.size(); ++at) index.emplace(earlier.children[at].key, at);
  for (Node& member : later.children) {
    if (const auto found = index.find(member.key); found != index.end()) {
      merge_value(earlier.children[found->second], std::move(member), report);
    } else {
      earlier.children.push_back(std::move(member));
    }
  }
}

void merge_value(Node& earlier, Node&& later, Report& report) {
  const bool both_read = earlier.type != Node::Type::mistaken && later.type != Node::Type::mistaken;
  if (earlier.type == later.type && later.type == Node::Type::object) {
    merge_members(earlier, std::move(later), report);
  } else if (earlier.type == later.type && later.type == Node::Type::array) {
    std::move(later.children.begin(), later.children.end(), std::back_inserter(earlier.children));
  } else if (both_read && (is_container(earlier) || is_container(later)) && later.key != "url") {
    // Only a URL may be one value or a list. Anywhere else, letting one side win would drop the other's entries unseen.
    report.add(later.place, fmt::format("{} is {} here, but {} in {}, line {}; write both the same way",
                                        quote(later.key), shape_of(later), shape_of(earlier),
                                        report.file_name(earlier.place.file), earlier.place.line));
  } else {
    earlier = std::move(later);
  }
}

}  // namespace

Expected<std::vector<Source>, Mistakes> with_conf_d(Source first, const Files& files) {
  const auto folder = std::filesystem::path(files.folder) / "conf.d";
  const auto shown = std::filesystem::path(first.name).parent_path() / "conf.d";
  auto names = json_files(files.disk, folder);
  if (!names && names.error() != ENOENT) return failure(Mistakes{printable(read_failure(shown, names.error()))});

  size_t total = first.bytes.size();
  std::vector<Source> sources;
  sources.push_back(std::move(first));
  Mistakes mistakes;
  for (const std::string& name : names.value_or(std::vector<std::string>())) {
    const std::string path = shown / name;
    auto bytes = files.disk.read(folder / name, kMaxFileBytes);
    if (!bytes) {
      mistakes.push_back(printable(read_failure(path, bytes.error())));
      continue;
    }
    total += bytes->size();
    if (total > kMaxFileBytes) {
      mistakes.push_back(printable(path + ": with this file the configuration is larger than 16 MiB, the limit"));
      break;
    }
    sources.push_back({path, std::move(*bytes)});
  }
  if (!mistakes.empty()) return failure(std::move(mistakes));
  return sources;
}

std::optional<Node> join_sources(std::span<const Source> sources, Report& report) {
  auto root = parse_document(sources.front().bytes, report);
  for (const Source& source : sources.subspan(1)) {
    auto next = parse_document(source.bytes, report, report.add_file(source.name));
    if (root && next) {
      merge_members(*root, std::move(*next), report);
    } else {
      root.reset();
    }
  }
  return root;
}

}  // namespace io2mqtt::config
