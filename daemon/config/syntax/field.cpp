#include "config/syntax/field.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr size_t kLongestPathStep = 80;
constexpr size_t kMostChoicesListed = 60;

std::string with_path(const std::string& path, std::string_view message) {
  return path.empty() ? std::string(message) : fmt::format("{}: {}", path, message);
}

const char* type_fix(const Node& node, Node::Type wanted) {
  if (node.type == Node::Type::null) return "; leave the key out for the default";
  if (wanted == Node::Type::array) return "; put it between [ and ]";
  if (wanted == Node::Type::string && node.type == Node::Type::number) return "; put it in double quotes";
  if (node.type != Node::Type::string) return "";
  if (wanted == Node::Type::boolean) return "; write true or false, without quotes";
  if (wanted != Node::Type::number) return "";
  const bool is_numeral = !node.text.empty() && node.text.find_first_not_of("-.0123456789") == std::string::npos;
  return is_numeral ? "; write it without quotes" : "; write one like 12 or 0.5, without quotes or a unit";
}

}  // namespace

Field::Field(const Field& parent, const Node* node, std::string_view step)
    : node_(node), place_(node != nullptr ? node->place : parent.place_), path_(parent.path_), report_(parent.report_) {
  if (!path_.empty() && !parent.is(Node::Type::array)) path_ += '.';
  path_ += step.size() > kLongestPathStep ? quote(step) : std::string(step);
}

std::string Field::mention() const {
  if (report_->files().size() == 1) return fmt::format("{} (line {})", path_, place_.line);
  return fmt::format("{} ({}, line {})", path_, report_->file_name(place_.file), place_.line);
}

void Field::mistake(std::string_view message) const { note(*report_, message); }

void Field::note(Report& notes, std::string_view message) const {
  while (notes.files().size() <= place_.file) notes.add_file(report_->file_name(notes.files().size()));
  notes.add(place_, with_path(path_, message));
}

void Field::key_mistake(std::string_view message) const { report_->add(node_->key_place, with_path(path_, message)); }

void Field::refuse(std::string_view message) const {
  if (node_ != nullptr) key_mistake(message);
}

bool Field::expect(Node::Type type, std::string_view wanted) const {
  if (node_ == nullptr || node_->type == Node::Type::mistaken) return false;
  if (node_->type == type) return true;
  constexpr std::array found{"", "null", "true or false", "a number", "text", "a list", "an object"};
  mistake(
      fmt::format("must be {}, not {}{}", wanted, found.at(static_cast<size_t>(node_->type)), type_fix(*node_, type)));
  return false;
}

std::optional<bool> Field::boolean() const {
  return expect(Node::Type::boolean, "true or false") ? std::optional(node_->boolean) : std::nullopt;
}

std::optional<double> Field::number() const {
  return expect(Node::Type::number, "a number") ? std::optional(node_->number) : std::nullopt;
}

std::optional<int64_t> Field::whole_number(int64_t least, int64_t most) const {
  const auto value = number();
  if (!value) return std::nullopt;
  if (*value == std::floor(*value) && *value >= static_cast<double>(least) && *value <= static_cast<double>(most)) {
    return static_cast<int64_t>(*value);
  }
  mistake(fmt::format("{} is out of range; use a whole number from {} to {}", *value, least, most));
  return std::nullopt;
}

std::optional<std::string> Field::text() const {
  if (!expect(Node::Type::string, "text")) return std::nullopt;
  if (node_->text.find('\0') == std::string::npos) return node_->text;
  mistake("holds a NUL character; take it out");
  return std::nullopt;
}

std::optional<std::string> Field::filled_text() const {
  auto value = text();
  if (!value || !value->empty()) return value;
  mistake("is empty; fill it in");
  return std::nullopt;
}

std::optional<size_t> Field::word_index(Words words) const {
  const auto word = text();
  if (!word) return std::nullopt;
  for (size_t index = 0; index < words.size(); ++index) {
    if (equal_ignoring_case(*word, words[index])) return index;
  }
  const std::vector<std::string> choices(words.begin(), words.end());
  mistake(fmt::format("unknown value {}{}", quote(*word), suggestion(*word, choices, "use one of")));
  return std::nullopt;
}

std::vector<Field> Field::items(size_t most) const {
  std::vector<Field> fields;
  if (!expect(Node::Type::array, "a list")) return fields;
  if (node_->children.size() > most) {
    mistake(fmt::format("has {} entries, and the limit is {}", node_->children.size(), most));
  }
  // In a list that is joined from several files, each entry has its number in its own file.
  size_t first_in_file = 0;
  for (size_t index = 0; index < std::min(most, node_->children.size()); ++index) {
    if (node_->children[index].place.file != node_->children[first_in_file].place.file) first_in_file = index;
    fields.push_back({*this, &node_->children[index], fmt::format("[{}]", index - first_in_file)});
  }
  return fields;
}

std::vector<Field> Field::members() const {
  std::vector<Field> fields;
  if (!expect(Node::Type::object, "an object between { and }")) return fields;
  for (const Node& child : node_->children) fields.push_back({*this, &child, child.key});
  return fields;
}

Section::Section(Field field) : field_(std::move(field)) {
  field_.expect(Node::Type::object, "an object between { and }");
}

Field Section::operator[](std::string_view key) {
  if (std::find(known_.begin(), known_.end(), key) == known_.end()) known_.emplace_back(key);
  if (*this) {
    for (const Node& child : field_.node_->children) {
      if (child.key == key) return {field_, &child, key};
    }
  }
  return {field_, nullptr, key};
}

Field Section::required(std::string_view key, std::string_view example) {
  Field field = (*this)[key];
  if (*this && !field && !has_slip_for(key)) {
    field_.mistake(fmt::format(R"("{0}" is missing; add it, as in "{0}": {1})", key, example));
  }
  return field;
}

bool Section::has_slip_for(std::string_view key) const {
  // Only a key that differs in case, or that swaps letters, is surely no other known key.
  const auto& children = field_.node_->children;
  return std::any_of(children.begin(), children.end(), [&](const Node& child) {
    const std::string word = to_lower(child.key);
    return std::is_permutation(word.begin(), word.end(), key.begin(), key.end());
  });
}

void Section::refuse_other_keys(std::span<const ForeignKey> foreign) const {
  if (!*this) return;
  for (const Node& child : field_.node_->children) {
    if (std::find(known_.begin(), known_.end(), child.key) != known_.end()) continue;
    std::string fix = suggestion(child.key, known_, "the keys here are");
    for (const auto& [theirs, ours] : foreign) {
      if (equal_ignoring_case(child.key, theirs)) fix = fmt::format("; did you mean {}?", ours);
    }
    Field(field_, &child, child.key).key_mistake("unknown key" + fix);
  }
}

std::string suggestion(std::string_view word, std::span<const std::string> choices, std::string_view lead) {
  std::string near = did_you_mean(word, choices);
  if (!near.empty() || choices.empty()) return near;
  const auto listed = choices.first(std::min(choices.size(), kMostChoicesListed));
  return fmt::format("; {} {}{}", lead, fmt::join(listed, ", "), listed.size() < choices.size() ? ", ..." : "");
}

}  // namespace io2mqtt::config
