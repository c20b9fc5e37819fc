#include "explore/inspect.hpp"

#include <algorithm>

#include "device/values/point_value.hpp"
#include "explore/counter_guard.hpp"

namespace io2mqtt::explore {
namespace {

using polling::ReadBlock;

Expected<void> inspect_through(const ReadBlock& read, const ModuleSpec& spec, const Catalog& catalog,
                               Inspection& inspection) {
  Layouts layouts(std::make_shared<const Catalog>(catalog));
  const auto recognition = polling::recognise(read, inspection.status.unit_id, spec, layouts);
  if (!recognition) return failure(recognition.error().text);
  const auto& layout = recognition->layout;
  inspection.status.layout = inspection.state.layout = inspection.settings.layout = layout;
  inspection.status.identity = recognition->identity;

  const auto clearing = find_clearing(read, *layout);
  if (!clearing) return failure(clearing.error().text);
  const auto registers = read_points(read, *layout, [&](const Point& point) {
    return std::none_of(clearing->begin(), clearing->end(),
                        [&](const Block& block) { return block.contains(block_of(point)); });
  });
  if (!registers) return failure(registers.error().text);

  inspection.state.time = inspection.settings.time = Instant::now().wall;
  for (size_t i = 0; i < layout->points.size(); ++i) {
    const Point& point = layout->points[i];
    // A derived point needs more than one look.
    if (!point.enabled || point.write_only || point.formula) continue;
    Reading& reading = point.kind == Kind::setting ? inspection.settings : inspection.state;
    reading.values.emplace_back(i, point_value(*layout, *registers, i));
  }
  return {};
}

}  // namespace

Inspection inspect_module(const ReadBlock& read, const ModuleSpec& spec, const Catalog& catalog) {
  Inspection inspection;
  inspection.status.unit_id = spec.unit_id.value_or(1);
  const auto read_and_keep = [&](Block block) {
    auto words = read(block);
    if (words) inspection.registers[block].assign(words->begin(), words->end());
    return words;
  };
  const auto done = inspect_through(read_and_keep, spec, catalog, inspection);
  inspection.status.availability = done ? Availability::online : Availability::offline;
  if (!done) inspection.status.error = done.error();
  return inspection;
}

}  // namespace io2mqtt::explore
