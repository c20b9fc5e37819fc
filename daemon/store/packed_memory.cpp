#include "store/packed_memory.hpp"

#include <bit>
#include <concepts>
#include <string_view>
#include <type_traits>

namespace io2mqtt::store {
namespace {

/// A time of which whole milliseconds are enough. There may be 160,000 counters, and each has two.
template <class Time>
struct InMillis {
  Time& whole_millis;
};
template <class Time>
InMillis<Time> in_millis(Time& time) {
  return {time};
}

/// Gives `visit` the fields of a record, so that packing and unpacking share one list. A structured binding stops the
/// build when a record gains a field.
template <class Record>
void with_fields(Record& record, auto& visit) {
  using Plain = std::remove_const_t<Record>;
  if constexpr (std::same_as<Plain, ModuleMemory>) {
    [[maybe_unused]] auto& [device, counters, meters, relays, alarms, totals_lost, is_unread] = record;
    visit(device, counters, meters, relays, alarms);
  } else if constexpr (std::same_as<Plain, CounterMemory>) {
    auto& [total, fraction, base, written, rate, read_at, read_on, ruled_out, former, since_former, place] = record;
    visit(total, fraction, base, written, rate, in_millis(read_at), in_millis(read_on), ruled_out, former, since_former,
          place);
  } else if constexpr (std::same_as<Plain, RelayRow>) {
    auto& [place, offs, doubt_until, own_pulse_ms, failsafe_done, boot_id] = record;
    visit(place, offs, doubt_until, own_pulse_ms, failsafe_done, boot_id);
  } else if constexpr (std::same_as<Plain, PendingOff>) {
    auto& [reason, inverted, length, since] = record;
    visit(reason, inverted, length, since.steady, since.wall);
  } else {
    static_assert(std::same_as<Plain, PulseRate> || std::same_as<Plain, MeterMemory> || std::same_as<Plain, DeviceId> ||
                  std::same_as<Plain, AlarmMemory>);
    auto& [first, second, third] = record;
    visit(first, second, third);
  }
}

template <class Field>
concept IsTime = requires(Field time) {
  time.time_since_epoch();
};
template <class Field>
concept IsInMillis = requires(Field time) {
  time.whole_millis;
};
template <class Field>
concept IsWhole = std::integral<Field> || std::is_enum_v<Field>;
template <class Field>
concept IsOptional = requires(Field maybe) {
  maybe.has_value();
};
template <class Field>
concept IsMap = requires {
  typename Field::mapped_type;
};

/// Writes each number in as few bytes as it needs, seven bits to a byte.
struct Packer {
  void operator()(const auto&... fields) { (put(fields), ...); }

  template <class Field>
  void put(const Field& field) {
    if constexpr (IsWhole<Field>) {
      auto rest = static_cast<uint64_t>(field);
      for (; rest >= 0x80; rest >>= 7) bytes += static_cast<char>(rest | 0x80);
      bytes += static_cast<char>(rest);
    } else if constexpr (std::same_as<Field, double>) {
      put(__builtin_bswap64(std::bit_cast<uint64_t>(field)));  // A round number ends in zeros, which then take no room.
    } else if constexpr (std::same_as<Field, std::string>) {
      put(field.size());
      bytes += field;
    } else if constexpr (IsTime<Field>) {
      put(field.time_since_epoch().count());
    } else if constexpr (IsInMillis<Field>) {
      put(to_millis(field.whole_millis));
    } else if constexpr (std::same_as<Field, Millis>) {
      put(field.count());
    } else if constexpr (std::same_as<Field, std::vector<PendingOff>>) {
      put(field.size());
      for (const PendingOff& off : field) put(off);
    } else if constexpr (IsOptional<Field>) {
      put(field.has_value());
      if (field) put(*field);
    } else if constexpr (IsMap<Field>) {
      put(field.size());
      for (const auto& [key, value] : field) (*this)(key, value);
    } else {
      with_fields(field, *this);
    }
  }

  std::string& bytes;
};

struct Unpacker {
  void operator()(auto&&... fields) { (get(fields), ...); }

  uint64_t number() {
    uint64_t value = 0;
    for (int shift = 0;; shift += 7) {
      const auto byte = static_cast<uint8_t>(rest.front());
      rest.remove_prefix(1);
      value |= uint64_t{byte & 0x7FU} << shift;
      if (byte < 0x80) return value;
    }
  }

  Millis millis() { return Millis(static_cast<Millis::rep>(number())); }

  template <class Field>
  void get(Field& field) {
    if constexpr (IsWhole<Field>) {
      field = static_cast<Field>(number());
    } else if constexpr (std::same_as<Field, double>) {
      field = std::bit_cast<double>(__builtin_bswap64(number()));
    } else if constexpr (std::same_as<Field, std::string>) {
      const auto size = static_cast<size_t>(number());
      field = rest.substr(0, size);
      rest.remove_prefix(size);
    } else if constexpr (IsTime<Field>) {
      field = Field(typename Field::duration(static_cast<typename Field::rep>(number())));
    } else if constexpr (IsInMillis<Field>) {
      field.whole_millis = std::remove_reference_t<decltype(field.whole_millis)>(millis());
    } else if constexpr (std::same_as<Field, Millis>) {
      field = millis();
    } else if constexpr (std::same_as<Field, std::vector<PendingOff>>) {
      for (uint64_t left = number(); left > 0; --left) get(field.emplace_back());
    } else if constexpr (IsOptional<Field>) {
      if (number() != 0) get(field.emplace());
    } else if constexpr (IsMap<Field>) {
      for (uint64_t left = number(); left > 0; --left) {
        std::string key;
        get(key);
        get(field.try_emplace(field.end(), std::move(key))->second);
      }
    } else {
      with_fields(field, *this);
    }
  }

  std::string_view rest;
};

}  // namespace

PackedMemory::PackedMemory(const ModuleMemory& memory) {
  thread_local std::string buffer;
  buffer.clear();
  Packer{buffer}(memory);
  bytes_ = std::make_shared<const std::string>(buffer);
}

ModuleMemory PackedMemory::unpack() const {
  ModuleMemory memory;
  if (bytes_) Unpacker{*bytes_}(memory);
  return memory;
}

}  // namespace io2mqtt::store
