#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

namespace io2mqtt {

/// The offset of the first byte that is not well-formed UTF-8, or nothing when all of the text is.
std::optional<size_t> find_invalid_utf8(std::string_view text);

/// The text with control characters and invalid UTF-8 written as \xNN.
std::string printable(std::string_view text);

/// Printable, in double quotes, and cut short when long: for naming a user's text in a message.
std::string quote(std::string_view text);

/// ASCII letters only; other bytes stay.
std::string to_lower(std::string_view text);
/// In lower case, with "_" for all but ASCII letters and digits.
std::string plain_word(std::string_view text);

bool equal_ignoring_case(std::string_view a, std::string_view b);
std::string_view trim(std::string_view text);

/// `; did you mean "x"?` for the candidate that `word` is probably a slip for, or nothing.
std::string did_you_mean(std::string_view word, std::span<const std::string> candidates);

/// The system's sentence for an errno value.
std::string error_text(int number);

}  // namespace io2mqtt
