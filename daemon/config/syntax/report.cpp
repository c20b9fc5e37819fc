#include "config/syntax/report.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <tuple>

#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr size_t kMostListed = 1000;

}  // namespace

uint32_t Report::add_file(std::string file) {
  files_.push_back(std::move(file));
  return static_cast<uint32_t>(files_.size() - 1);
}

void Report::add(Place place, std::string message) {
  // An entry with a "count" would otherwise repeat its mistake.
  if (!entries_.empty() && entries_.back().first == place && entries_.back().second == message) return;
  if (entries_.size() < kMostListed) {
    entries_.emplace_back(place, std::move(message));
  } else {
    ++unlisted_;
  }
}

std::vector<std::string> Report::lines() const {
  auto sorted = entries_;
  std::stable_sort(sorted.begin(), sorted.end(), [](const auto& a, const auto& b) {
    return std::tie(a.first.file, a.first.line, a.first.column) < std::tie(b.first.file, b.first.line, b.first.column);
  });
  std::vector<std::string> out;
  for (const auto& [place, message] : sorted) {
    const std::string& file = file_name(place.file);
    const std::string where = place.line == 0 ? file : fmt::format("{}:{}:{}", file, place.line, place.column);
    out.push_back(printable(fmt::format("{}: {}", where, message)));
  }
  if (unlisted_ > 0) out.push_back(fmt::format("{}: and {} more mistakes", printable(files_.front()), unlisted_));
  return out;
}

}  // namespace io2mqtt::config
