#include "polling/pulse_time.hpp"

namespace io2mqtt::polling {
namespace {

constexpr Millis kDefaultPulse = 500ms;

Written write_and_confirm(PointWriter& writer, size_t point, uint16_t word) {
  return writer.write({{point, {word}}}).and_then([&] { return writer.confirm(); });
}

}  // namespace

std::optional<size_t> pulse_time_of(const Layout& layout, size_t relay) {
  const std::string& name = layout.points[relay].pulse_time;
  return name.empty() ? std::nullopt : layout.index_of(name);
}

Written restore_pulse_time(ModulePoller& poller, PointWriter& writer, size_t relay) {
  const RecordOf record(poller, writer, relay);
  const auto own = record.get().own_pulse_ms;
  if (!own) return {};
  if (const auto setting = pulse_time_of(writer.layout(), relay)) {
    const auto held = writer.read(*setting);
    if (!held) return failure(held.error());
    if (held->front() != *own && held->front() != record.get().asked_pulse_ms) {
      if (auto written = write_and_confirm(writer, *setting, *own); !written) return written;
    }
  }
  record.change([](RelayRecord& kept) { kept.own_pulse_ms = kept.asked_pulse_ms = std::nullopt; });
  return {};
}

Written set_pulse_time(const RecordOf& record, PointWriter& writer, size_t setting, Millis& length) {
  const auto read = writer.read(setting);
  if (!read) return failure(read.error());
  const uint16_t held = read->front();
  const RelayRecord before = record.get();
  const uint16_t own = held == before.asked_pulse_ms ? held : before.own_pulse_ms.value_or(held);
  if (before.asked_pulse_ms) {
    record.change([&](RelayRecord& kept) {
      kept.own_pulse_ms = own;
      kept.asked_pulse_ms.reset();
    });
  }
  if (length == 0ms) length = own != 0 ? Millis(own) : kDefaultPulse;
  if (length.count() == held) return {};
  record.change([&](RelayRecord& kept) { kept.own_pulse_ms = own; });
  return write_and_confirm(writer, setting, static_cast<uint16_t>(length.count()));
}

std::optional<size_t> borrower_of(const ModulePoller& poller, const Layout& layout, size_t point) {
  for (const auto& [name, record] : poller.relays()) {
    const auto relay = record.own_pulse_ms ? layout.index_of(name) : std::nullopt;
    if (relay && pulse_time_of(layout, *relay) == point) return relay;
  }
  return std::nullopt;
}

void note_setting(ModulePoller& poller, const PointWriter& writer, const PointWriter::Change& change, bool is_sure) {
  if (const auto relay = borrower_of(poller, writer.layout(), change.point)) {
    RecordOf(poller, writer, *relay).change([&](RelayRecord& kept) {
      (is_sure ? kept.own_pulse_ms : kept.asked_pulse_ms) =
          change.words.empty() ? std::nullopt : std::optional(change.words.front());
      if (is_sure) kept.asked_pulse_ms.reset();
    });
  }
}

Millis own_pulse_length(ModulePoller& poller, const PointWriter& writer, size_t relay) {
  const auto setting = pulse_time_of(writer.layout(), relay);
  if (!setting || !writer.is_same_module()) return 0ms;
  const auto words = poller.tracker().registers().words(*setting);
  return Millis(words.empty() ? 0 : words.front());
}

}  // namespace io2mqtt::polling
