#include "polling/jobs/composed_write.hpp"

#include <fmt/core.h>

#include "device/values/codec.hpp"

namespace io2mqtt::polling {
namespace {

/// Enough to write a register back, on a slow line too.
constexpr Millis kWriteBack = 125ms;

/// The point and all that are written with it.
std::vector<size_t> group_of(const Layout& layout, size_t point) {
  const std::string& group = layout.points[point].write_group;
  if (group.empty()) return {point};
  std::vector<size_t> members;
  for (size_t index = 0; index < layout.points.size(); ++index) {
    if (layout.points[index].write_group == group) members.push_back(index);
  }
  return members;
}

/// The point's words within the request.
std::span<uint16_t> words_in(modbus::WriteRequest& request, const Point& point) {
  return std::span(request.words).subspan(write_block(point).address - request.block.address, point.width());
}

void put(modbus::WriteRequest& request, const Point& point, std::span<const uint16_t> words) {
  const auto place = words_in(request, point);
  std::ranges::copy(merge_write(point, words, place), place.begin());
}

bool changes_point(const Write& write, size_t point) {
  return std::ranges::count(write.changes, point, &Change::point) > 0;
}

Progress read_unchanged(PointWriter& writer, Write& write, size_t member) {
  const Point& point = writer.point_at(member);
  const auto held = writer.read(member);
  if (!held) return failure(held.error());
  const auto place = words_in(write.request, point);
  std::ranges::copy(*held, place.begin());
  if (point.type != Type::boolean || shares_register(point)) return {};
  // A switch may be written otherwise than it reads.
  const Value value = decode(point, *held);
  if (is_null(value)) {
    return fail_as(Outcome::rejected, fmt::format("{} is written along, but is neither on nor off", point.name));
  }
  place.front() = encode_bool(point, value == Value(true), 0);
  return {};
}

/// A neighbour that is read as on just before its timer drops it would be switched on again when it is written back.
/// So a pulse that is about to end is awaited, and then written as ended. One with more time left is written back as
/// on; if that restarts its timer, its pending OFF still ends it in time.
Progress keep_neighbour(PointWriter& writer, Write& write, size_t neighbour) {
  LinkedModule& module = writer.module();
  const Point& point = writer.point_at(neighbour);
  const Relay& relay = module.relays.at(point.name);
  const bool off_value = relay.value_after(OffReason::module_pulse);
  if (written_value(point, words_in(write.request, point)) != Value(!off_value)) return {};
  if (const auto pulse = relay.module_pulse()) {
    const TimePoint now = module.link.now();
    if (now >= pulse->latest_end) {
      put(write.request, point, std::array{encode_bool(point, off_value, 0)});
      return {};
    }
    // A module's timer may run a little fast.
    const Duration margin = kWriteBack + module.session.target().gap;
    const TimePoint holds_until = pulse->earliest_end - margin - std::min<Millis>(pulse->length / 20, 1s);
    if (now + margin >= holds_until) return wait_for({pulse->latest_end});
    write.holds_until = std::min(write.holds_until, holds_until);
  }
  write.kept_on.push_back(neighbour);
  return {};
}

}  // namespace

Expected<Write, Setback> compose_write(PointWriter& writer, std::vector<Change> changes) {
  const Layout& layout = writer.layout();
  const std::vector<size_t> members = group_of(layout, changes.front().point);
  Block block = write_block(layout.points[members.front()]);
  bool multiple = false;
  for (const size_t member : members) {
    const Block own = write_block(layout.points[member]);
    const int end = std::max(block.end(), own.end());
    block.address = std::min(block.address, own.address);
    block.count = static_cast<uint16_t>(end - block.address);
    multiple = multiple || layout.points[member].write_multiple;
  }

  Write write{.request = {block, std::vector<uint16_t>(block.count)}, .changes = std::move(changes)};
  bool has_neighbours = false;
  for (const size_t member : members) {
    if (!shares_register(layout.points[member]) && changes_point(write, member)) continue;
    if (auto read = read_unchanged(writer, write, member); !read) return failure(std::move(read.error()));
    has_neighbours = true;
  }
  for (size_t index = 0; has_neighbours && index < layout.points.size(); ++index) {
    const Point& point = layout.points[index];
    const bool is_along =
        shares_register(point) ? block.contains(write_block(point)) : std::ranges::count(members, index) > 0;
    if (point.kind != Kind::relay || !is_along || changes_point(write, index)) continue;
    if (auto kept = keep_neighbour(writer, write, index); !kept) return failure(std::move(kept.error()));
  }
  for (const Change& change : write.changes) put(write.request, layout.points[change.point], change.words);
  write.request = write_request(block, std::move(write.request.words), multiple);
  write.reads_back = !layout.points[write.changes.front().point].write_only;
  return write;
}

Write compose_pulse(const Point& relay, Change change) {
  const PulseWrite& timer = *relay.pulse_write;
  const bool coil = timer.table == Table::coil;
  return {.request = {.block = {timer.table, timer.address, 1},
                      .words = {timer.word_for(static_cast<uint32_t>(change.lasts.count()))},
                      .multiple = !coil && relay.write_multiple,
                      .raw_coil = coil},
          .changes = {std::move(change)},
          .reads_back = !relay.write_only};
}

}  // namespace io2mqtt::polling
