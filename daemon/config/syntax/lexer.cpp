#include "config/syntax/lexer.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <span>

#include "util/json.hpp"

namespace io2mqtt::config {
namespace {

using Spellings = std::span<const std::string_view>;

constexpr std::string_view kMarks = "{}[]:,";
/// In the order of kMarks, and then two more that stand for a comma.
constexpr std::array<std::string_view, 8> kWideMarks{"｛", "｝", "［", "］", "：", "，", "、", "；"};
constexpr std::array<std::string_view, 8> kQuotes{"\"", "“", "”", "„", "＂", "'", "‘", "’"};
/// With the no-break, ideographic and zero-width spaces that come with text pasted from a page.
constexpr std::array<std::string_view, 8> kBlanks{" ", "\n", "\t", "\r", "\u00A0", "\u3000", "\u200B", "\uFEFF"};

/// The one that starts the text, or an empty view.
std::string_view leading(std::string_view text, Spellings spellings) {
  const auto found = std::find_if(spellings.begin(), spellings.end(), [&](std::string_view spelling) {
    return !text.empty() && text.front() == spelling.front() && text.starts_with(spelling);
  });
  return found == spellings.end() ? std::string_view() : *found;
}

bool ends_word(std::string_view text) {
  return text.empty() || kMarks.find(text.front()) != std::string_view::npos || text.front() == '"' ||
         text.starts_with("//") || text.starts_with("/*") || !leading(text, kBlanks).empty() ||
         !leading(text, kWideMarks).empty();
}

}  // namespace

Place place_after(std::string_view text, Place start) {
  char previous = 0;
  for (const char byte : text) {
    if (byte == '\r' || byte == '\n') {
      start = {start.line + (byte == '\n' && previous == '\r' ? 0 : 1), 1, start.file};
    } else if ((byte & 0xC0) != 0x80) {
      ++start.column;
    }
    previous = byte;
  }
  return start;
}

void Lexer::advance(size_t bytes) {
  const std::string_view passed = rest_.substr(0, bytes);
  place_ = place_after(passed, place_);
  rest_.remove_prefix(passed.size());
}

bool Lexer::skip_blanks() {
  while (true) {
    if (const auto blank = leading(rest_, kBlanks); !blank.empty()) {
      advance(rest_.starts_with("\r\n") ? 2 : blank.size());
    } else if (rest_.starts_with("//") || rest_.starts_with('#')) {
      if (rest_.front() == '#') report_.add(place_, "a comment starts with //, not with #");
      advance(rest_.find_first_of("\r\n"));
    } else if (rest_.starts_with("/*")) {
      const size_t end = rest_.find("*/", 2);
      if (end == std::string_view::npos) {
        report_.add(place_, "this comment never ends; close it with */");
        return false;
      }
      advance(end + 2);
    } else {
      return true;
    }
  }
}

Token Lexer::read_string(std::string_view opening) {
  Token token{Token::Kind::string, {}, place_};
  const bool straight = opening == "\"";
  if (!straight) report_.add(place_, fmt::format("{} is not a JSON quote; type straight double quotes (\")", opening));
  advance(opening.size());
  const Spellings closings = Spellings(kQuotes).first(straight ? 1 : kQuotes.size());
  size_t end = 0;
  bool escaped = false;
  for (; escaped || leading(rest_.substr(end), closings).empty(); ++end) {
    if (end == rest_.size() || rest_[end] == '\n' || rest_[end] == '\r') {
      const bool curly = rest_.substr(0, end).find("”") != std::string_view::npos;
      report_.add(token.place, curly ? "this text ends with a curly quote (”); type a straight one (\")"
                                     : "this text has no closing quote on its line; add \"");
      return {Token::Kind::broken};
    }
    escaped = !escaped && rest_[end] == '\\';
  }
  token.text = rest_.substr(0, end);
  advance(end + leading(rest_.substr(end), closings).size());
  if (std::any_of(token.text.begin(), token.text.end(), [](unsigned char c) { return c == '\\' || c < 0x20; })) {
    const Json decoded = Json::parse('"' + token.text + '"', nullptr, false);
    if (decoded.is_string()) {
      token.text = decoded.get<std::string>();
    } else {
      report_.add(token.place, R"(this text has a tab, a control character or a bad escape; write a backslash as \\)");
    }
  }
  return token;
}

Token Lexer::next() {
  if (!skip_blanks()) return {Token::Kind::broken};
  const Place start = place_;
  if (rest_.empty()) return {Token::Kind::end, {}, start};
  if (const char mark = rest_.front(); kMarks.find(mark) != std::string_view::npos) {
    advance(1);
    return {Token::Kind::mark, {mark}, start};
  }
  if (const auto opening = leading(rest_, kQuotes); !opening.empty()) return read_string(opening);
  if (const auto wide = leading(rest_, kWideMarks); !wide.empty()) {
    const size_t index = std::find(kWideMarks.begin(), kWideMarks.end(), wide) - kWideMarks.begin();
    const char mark = kMarks[std::min(index, kMarks.size() - 1)];
    report_.add(start, fmt::format("{} is full-width punctuation; type the ASCII \"{}\" instead", wide, mark));
    advance(wide.size());
    return {Token::Kind::mark, {mark}, start};
  }
  size_t length = 1;
  while (!ends_word(rest_.substr(length))) ++length;
  Token word{Token::Kind::word, std::string(rest_.substr(0, length)), start};
  advance(length);
  return word;
}

}  // namespace io2mqtt::config
