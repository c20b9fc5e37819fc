#include "link/inspect.hpp"

#include <algorithm>
#include <asio/io_context.hpp>

#include "device/codec.hpp"
#include "device/point_value.hpp"
#include "link/link.hpp"
#include "link/socket_transport.hpp"
#include "net/handler_guard.hpp"
#include "polling/module_access.hpp"

namespace io2mqtt::link {
namespace {

using polling::ReadBlock;
using polling::Trouble;

/// Dials the module and runs the work, on a loop of its own. The work can only read.
Expected<void> with_connection(const ModuleSpec& spec, const std::function<Expected<void>(const ReadBlock&)>& work) {
  modbus::ModbusCodec& codec = modbus::libmodbus_codec();
  asio::io_context context(1);
  SocketTransport transport(context, std::get<Dialled>(spec.route));
  modbus::Client client(transport, codec, 1);
  polling::Reconnector reconnector(client, polling::LinkKind::dialled, fresh_seed());
  polling::ModuleAccess access(client, reconnector, polling::target_of(spec));
  const auto connect = [&](bool writes) { return access.connect(writes); };
  Expected<void> result;
  net::post(context, [&] {
    net::start_fiber([&] {
      result = transport.open(spec.timing.timeout).and_then([&] {
        reconnector.configure(spec.timing.timeout, 0ms);
        reconnector.note_opened();
        return work([&](Block block) { return access.read(block, {.urgent = true}, connect); });
      });
      context.stop();
    });
  });
  context.run();
  return result;
}

Expected<void, Trouble> read_registers(const ReadBlock& read, Registers& registers) {
  Trouble trouble;
  const bool filled = registers.fill(ReadExtent::all, [&](Block block, std::span<uint16_t> words) {
    const auto got = read(block);
    if (got) std::ranges::copy(*got, words.begin());
    if (!got) trouble = got.error();
    return got ? Registers::Reply::read : polling::reply_from(*trouble.cause);
  });
  if (filled) return {};
  return failure(std::move(trouble));
}

/// The same points as plain values, so that reading one brings no other along, and never across a gap.
template <class Wanted>
Layout only_where(const Layout& layout, Wanted wanted) {
  Layout plain = layout;
  plain.max_gap = 0;
  for (Point& point : plain.points) {
    point.enabled = wanted(point);
    point.kind = Kind::value;
    point.clear_on_read.clear();
  }
  return plain;
}

/// The registers of the counters that a read would, or might, set to 0.
Expected<std::vector<Block>, Trouble> find_clearing(const ReadBlock& read, const Layout& layout) {
  const auto is_flag = [&](const Point& point) {
    return std::any_of(layout.points.begin(), layout.points.end(),
                       [&](const Point& counter) { return counter.clear_on_read == point.name; });
  };
  std::vector<Block> clearing;
  if (std::none_of(layout.points.begin(), layout.points.end(), is_flag)) return clearing;
  Registers flags(only_where(layout, is_flag));
  if (const auto done = read_registers(read, flags); !done) return failure(done.error());
  for (const Point& counter : layout.points) {
    const auto flag = layout.index_of(counter.clear_on_read);
    if (flag && (flags.words(*flag).empty() || raw_bits(layout.points[*flag], flags.words(*flag)) != 0)) {
      clearing.push_back(block_of(counter));
    }
  }
  return clearing;
}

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
  Registers registers(only_where(*layout, [&](const Point& point) {
    return std::none_of(clearing->begin(), clearing->end(),
                        [&](const Block& block) { return block.contains(block_of(point)); });
  }));
  if (const auto done = read_registers(read, registers); !done) return failure(done.error().text);

  inspection.state.time = inspection.settings.time = Instant::now().wall;
  for (size_t i = 0; i < layout->points.size(); ++i) {
    const Point& point = layout->points[i];
    if (!point.enabled || point.write_only) continue;
    Reading& reading = point.kind == Kind::setting ? inspection.settings : inspection.state;
    reading.values.emplace_back(i, point_value(*layout, registers, i));
  }
  return {};
}

}  // namespace

std::optional<Identity> identify_module(const ModuleSpec& spec, const Catalog& catalog) {
  std::optional<Identity> found;
  with_connection(spec, [&](const ReadBlock& read) -> Expected<void> {
    const auto identity = polling::read_identity(read, spec.unit_id.value_or(1), catalog);
    if (identity || !identity.error().cause) found = identity.value_or(Identity());
    return {};
  });
  return found;
}

Inspection inspect_module(const ModuleSpec& spec, const Catalog& catalog) {
  Inspection inspection;
  inspection.status.unit_id = spec.unit_id.value_or(1);
  const auto done = with_connection(spec, [&](const ReadBlock& read) {
    const auto read_and_keep = [&](Block block) {
      auto words = read(block);
      if (words) inspection.registers[block].assign(words->begin(), words->end());
      return words;
    };
    return inspect_through(read_and_keep, spec, catalog, inspection);
  });
  inspection.status.availability = done ? Availability::online : Availability::offline;
  if (!done) inspection.status.error = done.error();
  return inspection;
}

}  // namespace io2mqtt::link
