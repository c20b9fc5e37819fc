#include "service/receipts.hpp"

#include <fmt/core.h>

#include <cstdlib>

namespace io2mqtt::service {
namespace {

/// Its keys are "MODULE/ID/HASH", and its texts Unix times in milliseconds.
constexpr const char* kReceiptSection = "receipts";

std::string receipt_name(const Repeats::Key& key) {
  const auto& [module, id, hash] = key;
  return fmt::format("{}/{}/{:x}", module, id, hash);
}

}  // namespace

Receipts::Receipts(KeyValueStore& key_values, Instant now) : key_values_(key_values) {
  for (const auto& [name, text] : key_values_.notes(kReceiptSection)) {
    // A box without a clock of its own starts from the time that it last saved, which may be before the receipt's.
    const Millis age = std::max(Millis(to_millis(now.wall) - std::strtoll(text.c_str(), nullptr, 10)), 0ms);
    if (age <= kRepeatWindow) {
      receipts_[name] = {now.steady + kRepeatWindow - age, true};
    } else {
      key_values_.erase_note(kReceiptSection, name);
    }
  }
}

void Receipts::write(const Repeats::Key& key, Instant now) {
  const std::scoped_lock lock(mutex_);
  std::erase_if(receipts_, [&](const auto& receipt) {
    if (now.steady <= receipt.second.until) return false;
    key_values_.erase_note(kReceiptSection, receipt.first);
    return true;
  });
  const std::string name = receipt_name(key);
  receipts_[name] = {now.steady + kRepeatWindow};
  key_values_.write_note(kReceiptSection, name, std::to_string(to_millis(now.wall)));
}

bool Receipts::is_from_last_run(const Repeats::Key& key, TimePoint now) const {
  const std::scoped_lock lock(mutex_);
  const auto found = receipts_.find(receipt_name(key));
  return found != receipts_.end() && found->second.inherited && now <= found->second.until;
}

}  // namespace io2mqtt::service
