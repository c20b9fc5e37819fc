#include "import/names.hpp"

#include <fmt/core.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <clocale>

#include "util/text.hpp"

namespace io2mqtt::importer {
namespace {

// Each leaves room for the numbers that make a name unique.
constexpr size_t kLongestPointStem = 58;
constexpr size_t kLongestModuleStem = 200;

/// The C library's spelling of a character in ASCII, with the tables of a locale.
class Transliterator {
 public:
  explicit Transliterator(const char* locale)
      : locale_(newlocale(LC_CTYPE_MASK, locale, nullptr)), converter_(iconv_open("ASCII//TRANSLIT", "UTF-8")) {}
  Transliterator(const Transliterator&) = delete;
  Transliterator& operator=(const Transliterator&) = delete;
  ~Transliterator() {
    if (has_converter()) iconv_close(converter_);
    if (locale_ != nullptr) freelocale(locale_);
  }

  /// Empty if it has none.
  std::string spell(std::string character) const {
    if (locale_ == nullptr || !has_converter()) return {};
    std::array<char, 32> buffer{};
    char* in = character.data();
    char* out = buffer.data();
    size_t in_left = character.size();
    size_t out_left = buffer.size();
    locale_t before = uselocale(locale_);
    iconv(converter_, &in, &in_left, &out, &out_left);
    uselocale(before);
    const std::string spelt(buffer.data(), out);
    return spelt == "?" ? "" : spelt;
  }

 private:
  bool has_converter() const { return reinterpret_cast<intptr_t>(converter_) != -1; }

  locale_t locale_;
  iconv_t converter_;
};

bool continues_character(char byte) { return (byte & 0xC0) == 0x80; }

/// Signs such as ° and →, variation selectors and emoji, by their first byte. They are no part of a word.
bool is_sign(std::string_view character) {
  return character.starts_with('\xC2') || character.starts_with('\xE2') || character.starts_with("\xEF\xB8") ||
         character.starts_with("\xF0\x9F");
}

}  // namespace

std::string one_line(std::string_view text, size_t most) {
  size_t end = std::min(text.size(), most);
  while (end > 0 && end < text.size() && continues_character(text[end])) --end;
  std::string line(text.substr(0, end));
  std::replace_if(
      line.begin(), line.end(), [](unsigned char byte) { return byte < ' ' || byte == 0x7F; }, ' ');
  return std::string(trim(line));
}

std::string point_name_for(std::string_view entity_name, std::string_view fallback) {
  // One has the accented Latin letters, and the other Greek and Cyrillic.
  static const Transliterator accents("C.UTF-8");
  static const Transliterator alphabets("C");
  std::string ascii;
  bool lost_letters = false;
  while (!entity_name.empty()) {
    const size_t length =
        std::find_if_not(entity_name.begin() + 1, entity_name.end(), continues_character) - entity_name.begin();
    const std::string character(entity_name.substr(0, length));
    entity_name.remove_prefix(length);
    // A combining accent is dropped, so that "é" gives the same name in both of its forms.
    if (character >= "\u0300" && character <= "\u036F") continue;
    std::string spelt = length == 1 ? character : alphabets.spell(character);
    if (spelt.empty()) spelt = accents.spell(character);
    lost_letters = lost_letters || (spelt.empty() && !is_sign(character));
    ascii += spelt.empty() ? " " : spelt;
  }
  const auto joined_words = [](std::string_view text, size_t most) {
    std::string name;
    for (const char letter : plain_word(text)) {
      if (name.size() < most && (letter != '_' || (!name.empty() && name.back() != '_'))) name += letter;
    }
    return name.substr(0, name.find_last_not_of('_') + 1);
  };
  std::string name = joined_words(ascii, kLongestPointStem);
  if (!lost_letters && !name.empty() && name != "ts" && name != "id") return name;
  return joined_words(fmt::format("{} {}", name.substr(0, kLongestPointStem - fallback.size() - 1), fallback),
                      kLongestPointStem);
}

std::string module_name_for(std::string_view hub_name) {
  std::string name = one_line(hub_name, kLongestModuleStem);
  std::replace_if(
      name.begin(), name.end(), [](char c) { return c == '/' || c == '+' || c == '#'; }, '_');
  if (name.starts_with('$')) name.front() = '_';
  return name.empty() || name == "gateway" || name == "bus" ? name + "_hub" : name;
}

std::string UniqueNames::take(const std::string& name) {
  int& uses = uses_[to_lower(name)];
  if (++uses == 1) return name;
  for (;; ++uses) {
    std::string numbered = fmt::format("{}{}{}", name, separator_, uses);
    if (uses_.emplace(to_lower(numbered), 1).second) return numbered;
  }
}

}  // namespace io2mqtt::importer
