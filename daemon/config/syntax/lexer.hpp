#pragma once

#include <string>
#include <string_view>

#include "config/syntax/report.hpp"

namespace io2mqtt::config {

struct Token {
  enum class Kind : uint8_t {
    mark,    ///< One of {}[]:,
    string,  ///< With its escapes decoded.
    word,    ///< Anything else: a number, true, or text that lacks its quotes.
    end,
    broken,  ///< A mistake after which nothing more can be read. It has been reported.
  };

  Kind kind = Kind::end;
  std::string text;
  Place place;

  bool is(char mark) const { return kind == Kind::mark && text.front() == mark; }
};

/// Cuts valid UTF-8 into JSON tokens. A slip whose intent is plain, such as a full-width comma, is reported and then
/// read as it was meant. No message repeats the text, which may be a password.
class Lexer {
 public:
  Lexer(std::string_view text, Report& report, uint32_t file) : rest_(text), report_(report), place_{1, 1, file} {}

  Token next();

 private:
  void advance(size_t bytes);
  bool skip_blanks();
  Token read_string(std::string_view opening);

  std::string_view rest_;
  Report& report_;
  Place place_;
};

/// The place that follows `text`, which starts at `start`.
Place place_after(std::string_view text, Place start = {1, 1});

}  // namespace io2mqtt::config
