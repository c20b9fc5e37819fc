#pragma once

#include <limits>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "config/syntax/document.hpp"

namespace io2mqtt::config {

/// The words for an enumeration's values, in their order.
using Words = std::span<const std::string_view>;

/// A value in a document, or the absence of one. Each typed reading gives nothing if the value is absent, and also
/// if it is wrong, which it then reports.
class Field {
 public:
  Field(const Node& root, Report& report) : node_(&root), place_(root.place), report_(&report) {}

  explicit operator bool() const { return node_ != nullptr; }
  bool is(Node::Type type) const { return node_ != nullptr && node_->type == type; }
  const std::string& key() const { return node_->key; }
  /// "modules[2] (line 14)", for a message about another field. It names the file where there are several.
  std::string mention() const;
  /// Which of the report's files it stands in.
  uint32_t file() const { return place_.file; }

  /// An absent field has the place of the object that lacks it.
  void mistake(std::string_view message) const;
  void key_mistake(std::string_view message) const;
  /// Like mistake(), into another report.
  void note(Report& notes, std::string_view message) const;
  /// A mistake only if the field is there.
  void refuse(std::string_view message) const;
  /// How many the file has so far: two equal counts show that what was read between them is sound.
  size_t mistakes() const { return report_->count(); }

  std::optional<bool> boolean() const;
  std::optional<double> number() const;
  /// Without NUL, since C libraries would cut it there.
  std::optional<std::string> text() const;
  std::optional<std::string> filled_text() const;
  std::vector<Field> items(size_t most) const;
  std::vector<Field> members() const;

  template <class T = int64_t>
  std::optional<T> whole(int64_t least, int64_t most = std::numeric_limits<T>::max()) const {
    const auto value = whole_number(least, most);
    return value ? std::optional(static_cast<T>(*value)) : std::nullopt;
  }

  /// Ignores letter case.
  template <class Enum>
  std::optional<Enum> choice(Words words) const {
    const auto index = word_index(words);
    return index ? std::optional(static_cast<Enum>(*index)) : std::nullopt;
  }

 private:
  friend class Section;
  Field(const Field& parent, const Node* node, std::string_view step);

  bool expect(Node::Type type, std::string_view wanted) const;
  std::optional<int64_t> whole_number(int64_t least, int64_t most) const;
  std::optional<size_t> word_index(Words words) const;

  const Node* node_;
  Place place_;
  std::string path_;
  Report* report_;
};

/// An object with fixed keys. The keys that its reader asks for are the known ones.
class Section {
 public:
  explicit Section(Field field);

  /// Whether the object is there.
  explicit operator bool() const { return field_.is(Node::Type::object); }
  const Field& field() const { return field_; }

  Field operator[](std::string_view key);
  /// `example` is a value for the fix, as JSON.
  Field required(std::string_view key, std::string_view example);
  /// Whether the key is missing only because it is misspelt, which refuse_other_keys() will say.
  bool has_slip_for(std::string_view key) const;
  /// What other programs call one of our keys, and ours.
  using ForeignKey = std::pair<std::string_view, std::string_view>;
  void refuse_other_keys(std::span<const ForeignKey> foreign = {}) const;

 private:
  Field field_;
  std::vector<std::string> known_;
};

/// Leaves the default in `target` if there is no value.
template <class T, class Read>
void set_from(T& target, std::optional<Read> value) {
  if (value) target = T(std::move(*value));
}

/// `; did you mean "x"?`, or else the choices, after `lead`.
std::string suggestion(std::string_view word, std::span<const std::string> choices, std::string_view lead);

}  // namespace io2mqtt::config
