#include "link/inspect.hpp"

#include <algorithm>

#include "device/codec.hpp"
#include "link/reader.hpp"
#include "link/socket_wire.hpp"

namespace io2mqtt {
namespace {

/// A connection that can only read, and that keeps all it has read.
class RecordingWire final : public Wire {
 public:
  explicit RecordingWire(const ModuleSpec& spec)
      : socket_(std::get<Dialled>(spec.route).framing,
                [&spec] { return dial(std::get<Dialled>(spec.route), spec.timing.timeout); }) {}

  Expected<void> open() override { return socket_.open(); }
  bool is_open() const override { return socket_.is_open(); }
  void close() override { socket_.close(); }
  WireResult read(Target target, Block block, std::span<uint16_t> words) override {
    const WireResult result = socket_.read(target, block, words);
    if (result) registers[block].assign(words.begin(), words.end());
    return result;
  }
  WireResult write(Target /*target*/, Block /*block*/, std::span<const uint16_t> /*words*/,
                   TimePoint /*deadline*/) override {
    return failure(WireError{WireError::Kind::unsent, EPERM});
  }
  void note_all_silent() override { socket_.note_all_silent(); }
  Framing framing() const override { return socket_.framing(); }
  void wait_until(TimePoint time) override { socket_.wait_until(time); }
  void wake() override { socket_.wake(); }

  std::map<Block, std::vector<uint16_t>> registers;

 private:
  SocketWire socket_;
};

Target target_of(const ModuleSpec& spec) { return {spec.unit_id.value_or(1), spec.timing.timeout}; }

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
Expected<std::vector<Block>, WireError> find_clearing(Wire& wire, Target target, const Layout& layout) {
  const auto is_flag = [&](const Point& point) {
    return std::any_of(layout.points.begin(), layout.points.end(),
                       [&](const Point& counter) { return counter.clear_on_read == point.name; });
  };
  std::vector<Block> clearing;
  if (std::none_of(layout.points.begin(), layout.points.end(), is_flag)) return clearing;
  Registers flags(only_where(layout, is_flag));
  if (const auto read = read_registers(wire, target, flags, ReadExtent::all); !read) return failure(read.error());
  for (const Point& counter : layout.points) {
    const auto flag = layout.index_of(counter.clear_on_read);
    if (flag && (flags.words(*flag).empty() || raw_bits(layout.points[*flag], flags.words(*flag)) != 0)) {
      clearing.push_back(block_of(counter));
    }
  }
  return clearing;
}

Expected<void> inspect_through(Wire& wire, const ModuleSpec& spec, const Catalog& catalog, Inspection& inspection) {
  if (auto opened = wire.open(); !opened) return opened;
  const Target target = target_of(spec);
  Layouts layouts(std::make_shared<const Catalog>(catalog));
  const auto recognition = recognise(wire, target, spec, layouts);
  if (!recognition) return failure(recognition.error().text);
  const auto& layout = recognition->layout;
  inspection.status.layout = inspection.state.layout = inspection.settings.layout = layout;
  inspection.status.identity = recognition->identity;

  const auto clearing = find_clearing(wire, target, *layout);
  if (!clearing) return failure(trouble_from(clearing.error(), target).text);
  Registers registers(only_where(*layout, [&](const Point& point) {
    return std::none_of(clearing->begin(), clearing->end(),
                        [&](const Block& block) { return block.contains(block_of(point)); });
  }));
  const auto read = read_registers(wire, target, registers, ReadExtent::all);
  if (!read) return failure(trouble_from(read.error(), target).text);

  inspection.state.time = inspection.settings.time = Instant::now().wall;
  for (size_t i = 0; i < layout->points.size(); ++i) {
    const Point& point = layout->points[i];
    if (!point.enabled) continue;
    Reading& reading = point.kind == Kind::setting ? inspection.settings : inspection.state;
    reading.values.emplace_back(i, registers.words(i).empty() ? Value() : decode(point, registers.words(i)));
  }
  return {};
}

}  // namespace

std::optional<Identity> identify_module(const ModuleSpec& spec, const Catalog& catalog) {
  RecordingWire wire(spec);
  if (!wire.open()) return std::nullopt;
  const auto identity = read_identity(wire, target_of(spec), catalog);
  if (!identity && identity.error().cause) return std::nullopt;
  return identity.value_or(Identity());
}

Inspection inspect_module(const ModuleSpec& spec, const Catalog& catalog) {
  RecordingWire wire(spec);
  Inspection inspection;
  const auto done = inspect_through(wire, spec, catalog, inspection);
  inspection.status.unit_id = target_of(spec).unit_id;
  inspection.status.availability = done ? Availability::online : Availability::offline;
  if (!done) inspection.status.error = done.error();
  inspection.registers = std::move(wire.registers);
  return inspection;
}

}  // namespace io2mqtt
