#include "device/stored/places.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <vector>

#include "device/values/codec.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

// The lowest bits of a counter's place hold its type plus 1, or one of these two.
constexpr uint64_t kTypeBits = 0x1F;
constexpr uint64_t kHoursType = 0x1E;
constexpr uint64_t kStartsType = 0x1F;

}  // namespace

std::string device_address(const ModuleSpec& spec) {
  const unsigned unit_id = spec.unit_id.value_or(1);
  if (const auto* dialled = std::get_if<Dialled>(&spec.route)) {
    return fmt::format("host {} {} {}", dialled->host, dialled->port, unit_id);
  }
  const auto* caller = std::get_if<DialIn>(&spec.route);
  if (caller == nullptr) return fmt::format("serial {} {}", spec.bus_device, unit_id);
  return fmt::format("caller {} {} {:02x} {}", caller->serial_number.value_or(0),
                     caller->host ? caller->host->text() : "",
                     fmt::join(std::vector<uint8_t>(caller->greeting.begin(), caller->greeting.end()), ""), unit_id);
}

// Release 0.2.0 stored a module on a bus as "bus NAME UNIT_ID".
bool is_address_of(const std::string& stored, const ModuleSpec& spec) {
  const auto* on_bus = std::get_if<OnBus>(&spec.route);
  return stored == device_address(spec) ||
         (on_bus != nullptr && stored == fmt::format("bus {} {}", on_bus->bus, unsigned{spec.unit_id.value_or(1)}));
}

bool may_be_address(const std::string& stored, const std::string& address) {
  return stored == address || (stored.starts_with("bus ") && address.starts_with("serial ") &&
                               address.ends_with(stored.substr(stored.rfind(' '))));
}

std::string relay_register(const Point& relay) {
  const Block block = write_block(relay);
  const unsigned bits = relay.bit ? 1U << *relay.bit : relay.mask.value_or(0);
  return fmt::format("{}:{}:{}", holds_bits(block.table) ? "coil" : "register", block.address, bits);
}

std::string relay_place(const Point& relay) {
  if (!relay.written_as) return relay_register(relay);
  return fmt::format("{}={}/{}", relay_register(relay), relay.written_as->on, relay.written_as->off);
}

// FNV-1a, since what is stored must not depend on the standard library.
uint64_t formula_hash(const Formula& formula) {
  uint64_t hash = 0xCBF29CE484222325;
  for (const char byte :
       fmt::format("{} {} {}", formula_name(formula.type), formula.sources.front().point, formula.limit.is_above)) {
    hash = (hash ^ static_cast<uint8_t>(byte)) * 0x100000001B3;
  }
  return hash;
}

bool counts_the_same(uint64_t place, uint64_t other_place) {
  const auto what = [](uint64_t of) { return std::max(of & kTypeBits, kHoursType - 1); };
  return what(place) == what(other_place);
}

uint64_t counter_place(const Point& counter) {
  if (const auto& formula = counter.formula) {
    return ((counter.invert ? ~formula_hash(*formula) : formula_hash(*formula)) & ~kTypeBits) |
           (formula->type == Formula::Type::hours ? kHoursType : kStartsType);
  }
  uint64_t place = counter.mask.value_or(0);
  place = place << 16 | counter.address;
  place = place << 2 | static_cast<uint64_t>(counter.table);
  place = place << 2 | static_cast<uint64_t>(counter.order);
  return place << 5 | (static_cast<uint64_t>(counter.type) + 1);
}

int64_t meter_coding(const Point& meter) {
  int64_t coding = meter.address;
  coding = coding << 16 | meter.mask.value_or(0);
  for (const int part : {static_cast<int>(meter.table), static_cast<int>(meter.type), static_cast<int>(meter.order),
                         meter.scale < 0 ? 1 : 0, meter.scale_from.empty() ? 0 : 1}) {
    coding = coding << 5 | part;
  }
  return coding;
}

}  // namespace device
}  // namespace io2mqtt
