#include "dial_in/refusal_list.hpp"

#include <algorithm>

#include "util/log.hpp"

namespace io2mqtt::dial_in {
namespace {

constexpr size_t kRefusalsKept = 256;

}  // namespace

void RefusalList::add(Refusal refusal, TimePoint now) {
  const std::scoped_lock lock(mutex_);
  const auto known = std::ranges::find_if(entries_, [&](const Entry& other) {
    return other.refusal.host == refusal.host && other.refusal.serial_number == refusal.serial_number;
  });
  Entry latest{std::move(refusal)};
  if (known != entries_.end()) {
    latest.lines = known->lines;
    entries_.erase(known);
  } else if (entries_.size() == kRefusalsKept) {
    // Port scanners make room before modules do.
    const auto nameless =
        std::ranges::find_if(entries_, [](const Entry& other) { return other.refusal.model.empty(); });
    entries_.erase(nameless == entries_.end() ? entries_.begin() : nameless);
  }

  // A caller whose line the overall limit holds back gets it at its next try.
  if (LogThrottle lines = latest.lines; lines.allows(now) && all_lines_.allows(now)) {
    latest.lines = lines;
    const Refusal& told = latest.refusal;
    log::warning("dial-in: turned away {} from {}: {}{}",
                 told.model.empty()
                     ? "a caller"
                     : fmt::format("{} with serial number {}", told.model, told.serial_number.value_or(0)),
                 told.host, told.reason, told.entry.empty() ? "" : "; this would admit it: " + told.entry);
  }
  entries_.push_back(std::move(latest));
}

void RefusalList::remove(const std::string& host, std::optional<uint32_t> serial_number) {
  const std::scoped_lock lock(mutex_);
  std::erase_if(entries_, [&](const Entry& other) {
    return other.refusal.host == host && (!other.refusal.serial_number || other.refusal.serial_number == serial_number);
  });
}

std::vector<Refusal> RefusalList::all() const {
  const std::scoped_lock lock(mutex_);
  std::vector<Refusal> refusals;
  refusals.reserve(entries_.size());
  for (const Entry& entry : entries_) refusals.push_back(entry.refusal);
  return refusals;
}

}  // namespace io2mqtt::dial_in
