#include "link/reader.hpp"

#include <fmt/core.h>

#include <array>

#include "util/text.hpp"

namespace io2mqtt {
namespace {

/// Illegal function, address or value: the device is there, but does not have what was asked for.
bool is_refusal(const WireError& error) { return error.kind == WireError::Kind::exception && error.code <= 3; }

Expected<Profile, Trouble> read_description(Wire& wire, Target target, const Identity& identity) {
  const auto unusable = [&](const std::string& why) {
    return failure(Trouble{fmt::format("{} has no profile, and its group table is unusable: {}; write a profile for it",
                                       quote(identity.name), why),
                           {}});
  };
  const auto table = group_table_block(identity);
  if (!table) return unusable(table.error());
  std::vector<uint16_t> words(table->count);
  constexpr int step = 100;
  for (int done = 0; done < table->count; done += step) {
    const Block part{table->table, static_cast<uint16_t>(table->address + done),
                     static_cast<uint16_t>(std::min(step, table->count - done))};
    if (const auto read = wire.read(target, part, std::span(words).subspan(done, part.count)); !read) {
      return is_refusal(read.error()) ? unusable(read.error().text()) : failure(trouble_from(read.error(), target));
    }
  }
  auto profile = describe_from_groups(identity, words);
  if (!profile) return unusable(profile.error());
  return std::move(*profile);
}

}  // namespace

Trouble trouble_from(const WireError& error, Target target) {
  const char* fix = "check that nothing else uses up the module's connections";
  if (error.kind == WireError::Kind::timeout) fix = "check unit_id, the wiring and timeout_ms";
  if (error.kind == WireError::Kind::garbled) fix = "check framing, the line settings and timeout_ms";
  if (error.kind == WireError::Kind::exception) fix = "check unit_id and the device";
  return {fmt::format("unit {}: {}; {}", target.unit_id, error.text(), fix), error};
}

Expected<Identity, Trouble> read_identity(Wire& wire, Target target, const Catalog& catalog) {
  std::array<uint16_t, kIdentityBlock.count> words{};
  const auto read = wire.read(target, kIdentityBlock, words);
  if (!read && !is_refusal(read.error())) return failure(trouble_from(read.error(), target));
  if (read) {
    if (Identity identity = parse_identity(words, catalog); !identity.name.empty()) return identity;
  }
  return failure(Trouble{fmt::format("unit {} does not say what model it is ({}); give it the \"model\" of a profile "
                                     "that has no \"identity\"",
                                     target.unit_id, read ? "no name in registers 11 to 15" : read.error().text()),
                         {}});
}

Expected<Recognition, Trouble> recognise(Wire& wire, Target target, const ModuleSpec& spec, Layouts& layouts) {
  const Profile* profile = layouts.catalog().by_model(spec.model);
  if (profile != nullptr && profile->identity.empty()) return Recognition{layouts.get(*profile, spec), {}};

  const auto identity = read_identity(wire, target, layouts.catalog());
  if (!identity) return failure(identity.error());
  if (profile != nullptr && !equal_ignoring_case(profile->identity, identity->name)) {
    return failure(Trouble{fmt::format("the module says that it is {}, but \"model\" is {}; correct the model or the "
                                       "address",
                                       quote(identity->name), quote(profile->model)),
                           {}});
  }
  if (profile == nullptr) profile = layouts.catalog().by_identity(identity->name);
  if (profile != nullptr) return Recognition{layouts.get(*profile, spec), *identity};

  const auto described = read_description(wire, target, *identity);
  if (!described) return failure(described.error());
  return Recognition{std::make_shared<const Layout>(make_layout(*described, spec)), *identity};
}

WireResult read_registers(Wire& wire, Target target, Registers& registers, ReadExtent extent) {
  WireResult result;
  const auto ask = [&](Block block, std::span<uint16_t> words) {
    result = wire.read(target, block, words);
    if (result) return Registers::Reply::read;
    return is_refusal(result.error()) ? Registers::Reply::refused : Registers::Reply::failed;
  };
  // By reference, so that a poll allocates nothing.
  return registers.fill(extent, std::cref(ask)) ? WireResult() : result;
}

}  // namespace io2mqtt
