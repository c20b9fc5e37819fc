#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <map>
#include <mutex>
#include <set>
#include <thread>

#include "cli/commands.hpp"
#include "config/load.hpp"
#include "config/values.hpp"
#include "link/inspect.hpp"
#include "util/json.hpp"
#include "util/text.hpp"

namespace io2mqtt::cli {
namespace {

/// A /16 of IPv4.
constexpr int kMostHostBits = 16;
/// A silent /24 takes two timeouts, and the kernel's table of neighbours, 1,024 by default, has room to spare.
constexpr size_t kAddressesAtOnce = 128;
constexpr size_t kBarWidth = 30;

using Answers = std::map<IpAddress, Identity>;

Expected<IpRange> scan_range(const ScanOptions& options) {
  const auto range = IpRange::parse(options.range);
  if (!range) return failure(fmt::format("{} is not a range; write it like 192.0.2.0/24", quote(options.range)));
  if (range->prefix < 128 - kMostHostBits) {
    return failure(fmt::format("{} has more than 65536 addresses, the limit; scan a /{} or a smaller range",
                               range->text(), (range->first.is_v4() ? 32 : 128) - kMostHostBits));
  }
  if (auto mistake = config::unit_id_mistake(options.unit_id, Framing::tcp)) return failure(std::move(*mistake));
  return *range;
}

class Scan {
 public:
  Scan(const IpRange& range, const ScanOptions& options)
      : first_(range.first), size_(size_t{1} << (128 - range.prefix)), options_(options) {}

  Answers run() {
    {
      std::vector<std::jthread> workers;
      while (workers.size() < std::min(size_, kAddressesAtOnce)) workers.emplace_back([this] { work(); });
    }
    if (show_bar_) fmt::print(stderr, "\r\033[K");
    return std::move(answers_);
  }

 private:
  void work() {
    for (size_t index = next_++; index < size_; index = next_++) {
      IpAddress address = first_;
      address.bytes[14] |= static_cast<uint8_t>(index >> 8);
      address.bytes[15] |= static_cast<uint8_t>(index);
      const ModuleSpec spec{.route = Dialled{address.text(), options_.port},
                            .unit_id = static_cast<uint8_t>(options_.unit_id),
                            .timing = {.timeout = Millis(options_.timeout_ms)}};
      const auto identity = link::identify_module(spec, builtin_catalog());
      const std::scoped_lock lock(mutex_);
      if (identity) answers_.emplace(address, *identity);
      ++done_;
      if (show_bar_) draw_bar();
    }
  }

  void draw_bar() const {
    // The last address always draws, and a large range draws at most 256 times.
    if (done_ % std::max<size_t>(1, size_ / 256) != 0) return;
    fmt::print(stderr, "\r[{:-<{}}] {}/{} addresses, {} answered", std::string(kBarWidth * done_ / size_, '#'),
               kBarWidth, done_, size_, answers_.size());
  }

  const IpAddress first_;
  const size_t size_;
  const ScanOptions& options_;
  const bool show_bar_ = isatty(STDERR_FILENO) != 0;
  std::atomic<size_t> next_ = 0;
  std::mutex mutex_;
  size_t done_ = 0;
  Answers answers_;
};

/// Another maker's device may have text in registers 11 to 15 too, but no group table after it.
bool is_of_family(const Identity& identity) {
  return builtin_catalog().by_identity(identity.name) != nullptr || group_table_block(identity).has_value();
}

/// Like "n7222-20417", with the address as well where the serial number does not tell modules apart.
std::string entry_name(const IpAddress& address, const Identity& identity, std::set<std::string>& taken) {
  std::string name = plain_word(identity.name);
  if (identity.serial_number != 0) name += fmt::format("-{}", identity.serial_number);
  if (identity.serial_number == 0 || !taken.insert(name).second) name += "-at-" + plain_word(address.text());
  return name;
}

std::string entry_text(const std::string& name, const IpAddress& address, const Identity& identity,
                       const ScanOptions& options) {
  std::string text = fmt::format(R"({{"name": "{}", "host": "{}")", name, address.text());
  if (options.port != Dialled().port) text += fmt::format(R"(, "port": {})", options.port);
  if (options.unit_id != 1) text += fmt::format(R"(, "unit_id": {})", options.unit_id);
  const Profile* profile = builtin_catalog().by_identity(identity.name);
  if (profile != nullptr) text += R"(, "model": )" + to_text(profile->model);
  return text + '}';
}

void print_entries(const Answers& modules, const ScanOptions& options) {
  fmt::print("{}\n", options.json ? "[" : "{\n  \"modules\": [");
  std::set<std::string> taken;
  size_t left = modules.size();
  for (const auto& [address, identity] : modules) {
    const std::string entry = entry_text(entry_name(address, identity, taken), address, identity, options);
    const char* comma = --left > 0 ? "," : "";
    if (options.json) {
      fmt::print("  {}{}\n", entry, comma);
    } else {
      fmt::print("    {}{}  // {}, firmware {}\n", entry, comma, identity.name, identity.firmware);
    }
  }
  fmt::print("{}\n", options.json ? "]" : "  ]\n}");
  std::fflush(stdout);
}

Answers family_modules(const IpRange& range, const ScanOptions& options) {
  Answers modules;
  for (const auto& [address, identity] : Scan(range, options).run()) {
    if (is_of_family(identity)) {
      modules.emplace(address, identity);
    } else {
      fmt::print(stderr, "{} answers Modbus but does not describe itself; it needs a profile\n",
                 host_and_port(address.text(), options.port));
    }
  }
  return modules;
}

}  // namespace

Expected<std::vector<std::string>> scan_for_entries(const ScanOptions& options) {
  const auto range = scan_range(options);
  if (!range) return failure(range.error());
  std::vector<std::string> entries;
  std::set<std::string> taken;
  for (const auto& [address, identity] : family_modules(*range, options)) {
    entries.push_back(entry_text(entry_name(address, identity, taken), address, identity, options));
  }
  return entries;
}

int scan_command(const ScanOptions& options) {
  const auto range = scan_range(options);
  if (!range) {
    fmt::print(stderr, "io2mqtt scan: {}\n", range.error());
    return kExitUsage;
  }
  const Answers modules = family_modules(*range, options);
  print_entries(modules, options);
  if (modules.empty()) {
    fmt::print(stderr,
               "Found no module in {} on port {} with unit id {}. A module that dials in, or whose connections are "
               "all in use, does not answer a scan.\n",
               range->text(), options.port, options.unit_id);
  } else {
    fmt::print(stderr, "Found {} {} in {}.\n", modules.size(), modules.size() == 1 ? "module" : "modules",
               range->text());
  }
  return kExitDone;
}

}  // namespace io2mqtt::cli
