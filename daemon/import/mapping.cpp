#include "import/mapping.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <map>
#include <utility>

#include "util/text.hpp"

namespace io2mqtt::importer {
namespace {

using MemberByKey = std::map<std::string_view, Mapping::Member>;

/// As in Home Assistant, a map's own keys win, then those of a later `<<`, and in a list of maps those of the earlier.
void collect_members(Reading reading, const YamlNode& map, size_t depth, MemberByKey& members) {
  if (depth == kMaxYamlDepth) throw Refused(map.where(), "this << leads back to itself");
  if (map.type == YamlNode::Type::null) return;
  if (map.type != YamlNode::Type::map) throw Unusable("keys with values belong here; check the colons and indentation");
  const auto is_merge = [](const YamlNode& key) { return key.plain && key.text == "<<"; };
  for (size_t at = 0; at + 1 < map.children.size(); at += 2) {
    if (!is_merge(*map.children[at])) continue;
    const auto merged = list_entries(reading.files, *map.children[at + 1]);
    for (auto entry = merged.rbegin(); entry != merged.rend(); ++entry) {
      collect_members(reading, reading.files.resolve(**entry), depth + 1, members);
    }
  }
  std::map<std::string_view, const YamlNode*> own;
  for (size_t at = 0; at + 1 < map.children.size(); at += 2) {
    const YamlNode& key = *map.children[at];
    if (is_merge(key)) continue;
    if (const YamlNode* earlier = std::exchange(own[key.text], &key)) {
      reading.notes.left_out(earlier->where(), quote(key.text),
                             fmt::format("line {} has this key too, and Home Assistant takes the later", key.line));
    }
    members[key.text] = {&key, map.children[at + 1]};
  }
}

std::optional<uint64_t> parse_digits(std::string_view digits, int base) {
  uint64_t number = 0;
  const auto [stop, error] = std::from_chars(digits.data(), digits.data() + digits.size(), number, base);
  return error == std::errc() && stop == digits.data() + digits.size() ? std::optional(number) : std::nullopt;
}

std::string numeral(const YamlNode& node) {
  std::string text = to_lower(trim(node.text));
  std::erase(text, '_');
  return text.starts_with('+') ? text.substr(1) : text;
}

std::optional<Integer> parse_integer(const YamlNode& node) {
  const std::string text = numeral(node);
  const bool negative = text.starts_with('-');
  const std::string_view digits = std::string_view(text).substr(negative ? 1 : 0);
  std::optional<uint64_t> magnitude;
  if (digits.starts_with("0x") || digits.starts_with("0b")) {
    magnitude = parse_digits(digits.substr(2), digits[1] == 'x' ? 16 : 2);
  } else {
    // YAML 1.1 reads 010 as octal, so Home Assistant has been using 8. It reads 09 and "010" as decimal.
    if (node.plain && digits.starts_with('0')) magnitude = parse_digits(digits, 8);
    if (!magnitude) magnitude = parse_digits(digits, 10);
  }
  return magnitude ? std::optional(Integer{*magnitude, negative}) : std::nullopt;
}

std::optional<double> parse_number(const YamlNode& node) {
  if (const auto integer = parse_integer(node)) {
    return static_cast<double>(integer->magnitude) * (integer->negative ? -1 : 1);
  }
  const std::string text = numeral(node);
  double number = 0;
  const auto [stop, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc() || stop != text.data() + text.size() || !std::isfinite(number)) return std::nullopt;
  return number;
}

}  // namespace

std::vector<const YamlNode*> list_entries(YamlFiles& files, const YamlNode& node) {
  const YamlNode& list = files.resolve(node);
  if (list.type == YamlNode::Type::null) return {};
  return list.type == YamlNode::Type::list ? list.children : std::vector{&list};
}

Mapping::Mapping(Reading reading, const YamlNode& node) : reading_(reading), node_(&reading.files.resolve(node)) {
  MemberByKey members;
  collect_members(reading, *node_, 0, members);
  for (const auto& [key, member] : members) members_.push_back(member);
  std::stable_sort(members_.begin(), members_.end(),
                   [](const Member& a, const Member& b) { return a.key->line < b.key->line; });
}

bool Mapping::has(std::string_view key) const {
  return std::any_of(members_.begin(), members_.end(), [&](const Member& member) { return member.key->text == key; });
}

Where Mapping::where(std::string_view key) const {
  for (const Member& member : members_) {
    if (!key.empty() && member.key->text == key) return member.key->where();
  }
  return node_->where();
}

void Mapping::note(std::string_view key, std::string message) const {
  reading_.notes.changed(where(key), std::move(message));
}

const YamlNode* Mapping::take(std::string_view key) {
  for (Member& member : members_) {
    if (member.key->text != key) continue;
    member.used = true;
    return member.value;
  }
  return nullptr;
}

const YamlNode* Mapping::scalar(std::string_view key) {
  const YamlNode* written = take(key);
  if (written == nullptr) return nullptr;
  const YamlNode& node = reading_.files.resolve(*written);
  if (node.type == YamlNode::Type::null) return nullptr;
  if (node.type != YamlNode::Type::scalar) throw wrong(key, "a single value");
  return &node;
}

std::optional<std::string> Mapping::text(std::string_view key) {
  const YamlNode* node = scalar(key);
  if (node == nullptr || trim(node->text).empty()) return std::nullopt;
  // An escape such as \xE4 can leave yaml-cpp as a lone byte.
  if (find_invalid_utf8(node->text)) throw wrong(key, "text in UTF-8");
  return std::string(trim(node->text));
}

std::optional<double> Mapping::number(std::string_view key) {
  const YamlNode* node = scalar(key);
  if (node == nullptr) return std::nullopt;
  if (const auto value = parse_number(*node)) return value;
  throw wrong(key, "a number, such as 12 or 0.5");
}

int64_t Mapping::whole_in(const YamlNode& node, std::string_view key, int64_t least, int64_t most) {
  const auto value = parse_number(node);
  if (!value || *value != std::floor(*value) || *value < static_cast<double>(least) ||
      *value > static_cast<double>(most)) {
    throw wrong(key, fmt::format("a whole number from {} to {}", least, most));
  }
  if (const std::string text = numeral(node);
      parse_digits(text, 10) && parse_digits(text, 10) != static_cast<uint64_t>(*value) && take(key)->tag.empty()) {
    note(key, fmt::format("{} {} is {}: a number that starts with 0 is octal to Home Assistant", key, text, *value));
  }
  return static_cast<int64_t>(*value);
}

std::optional<int64_t> Mapping::whole(std::string_view key, int64_t least, int64_t most) {
  const YamlNode* node = scalar(key);
  return node == nullptr ? std::nullopt : std::optional(whole_in(*node, key, least, most));
}

std::vector<int64_t> Mapping::wholes(std::string_view key, int64_t least, int64_t most) {
  std::vector<int64_t> values;
  if (const YamlNode* list = take(key)) {
    for (const YamlNode* entry : list_entries(reading_.files, *list)) {
      values.push_back(whole_in(reading_.files.resolve(*entry), key, least, most));
    }
  }
  return values;
}

std::optional<Integer> Mapping::integer_or_hex(std::string_view key) {
  const YamlNode* node = scalar(key);
  if (node == nullptr) return std::nullopt;
  if (const auto integer = parse_integer(*node)) return integer;
  if (const auto magnitude = parse_digits(numeral(*node), 16)) return Integer{*magnitude};
  throw wrong(key, "a whole number");
}

bool Mapping::flag(std::string_view key) {
  const std::string_view value = word(key, {"true", "yes", "on", "1", "false", "no", "off", "0"}).value_or("false");
  return value == "true" || value == "yes" || value == "on" || value == "1";
}

std::optional<std::string_view> Mapping::word(std::string_view key, std::initializer_list<std::string_view> words) {
  const auto value = text(key);
  if (!value) return std::nullopt;
  for (const std::string_view known : words) {
    if (equal_ignoring_case(known, *value)) return known;
  }
  throw wrong(key, fmt::format("one of {}", fmt::join(words, ", ")));
}

Unusable Mapping::wrong(std::string_view key, std::string_view wanted) {
  const YamlNode* node = take(key);
  std::string shown;
  if (node != nullptr && node->type == YamlNode::Type::scalar) {
    shown = node->tag.empty() ? " " + quote(node->text) : fmt::format(" ({} {})", node->tag, quote(node->text));
  }
  return Unusable(fmt::format("{}{} on line {} is not {}", key, shown, where(key).line, wanted));
}

void Mapping::drop(std::string_view key, std::string_view reason) {
  if (take(key) != nullptr) reading_.notes.left_out(where(key), fmt::format("the key {}", key), reason);
}

void Mapping::list_unused_keys() {
  for (Member& member : members_) {
    if (std::exchange(member.used, true)) continue;
    reading_.notes.left_out(member.key->where(), "the key " + quote(member.key->text),
                            "io2mqtt has nothing like it here");
  }
}

}  // namespace io2mqtt::importer
