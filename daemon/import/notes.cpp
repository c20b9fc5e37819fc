#include "import/notes.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "util/text.hpp"

namespace io2mqtt::importer {

std::string Where::with(std::string_view message) const {
  return printable(line == 0 ? fmt::format("{}: {}", file, message) : fmt::format("{}:{}: {}", file, line, message));
}

void Notes::left_out(const Where& where, std::string_view what, std::string_view reason) {
  changed(where, fmt::format("left out {}: {}", what, reason));
}

void Notes::changed(const Where& where, std::string message) {
  lines_by_file_and_message_[{where.file, std::move(message)}].insert(where.line);
}

std::vector<std::string> Notes::lines() const {
  std::vector<std::pair<Where, std::string>> notes;
  for (const auto& [key, numbers] : lines_by_file_and_message_) {
    std::string message = key.second;
    if (numbers.size() > 1) {
      message += fmt::format(" (also {} {})", numbers.size() == 2 ? "line" : "lines",
                             fmt::join(std::next(numbers.begin()), numbers.end(), ", "));
    }
    notes.emplace_back(Where{key.first, *numbers.begin()}, std::move(message));
  }
  std::sort(notes.begin(), notes.end());
  std::vector<std::string> out;
  out.reserve(notes.size());
  for (const auto& [where, message] : notes) out.push_back(where.with(message));
  return out;
}

}  // namespace io2mqtt::importer
