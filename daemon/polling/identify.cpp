#include "polling/identify.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cerrno>

#include "util/text.hpp"

namespace io2mqtt::polling {
namespace {

bool is_refusal(const Trouble& trouble) { return trouble.cause && trouble.cause->is_refusal(); }

Expected<Profile, Trouble> read_description(const ReadBlock& read, const Identity& identity) {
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
    const auto got = read(part);
    if (!got) return is_refusal(got.error()) ? unusable(got.error().cause->text()) : failure(got.error());
    std::ranges::copy(*got, words.begin() + done);
  }
  auto profile = describe_from_groups(identity, words);
  if (!profile) return unusable(profile.error());
  return std::move(*profile);
}

}  // namespace

Trouble trouble_from(const modbus::Error& error, uint8_t unit_id, bool after_reply) {
  using enum modbus::Error::Kind;
  const char* fix = "check that nothing else uses up the module's connections";
  if (error.kind == timeout && after_reply) {
    fix = "it had just answered, so it may need a pause between requests; try \"gap_ms\": 100";
  } else if (error.kind == timeout) {
    fix = "check unit_id, the wiring and timeout_ms";
  } else if (error.kind == garbled) {
    fix =
        "check framing, the line settings and timeout_ms; an adapter that hears its own requests needs echo, and a "
        "Modbus TCP device may need \"check_transaction_id\": false";
  } else if (error.lost_connection() && error.code == ENODEV) {
    fix = "check the serial adapter and its cable";
  } else if (error.kind == foreign_unit) {
    fix = "check unit_id, and that no other master shares the gateway in between";
  } else if (error.kind == line_busy) {
    fix = "check for a second master, and for a device that never stops sending";
  } else if (error.kind == postponed) {
    fix = "check what other clients ask of this unit, and timeout_ms";
  } else if (error.kind == exception) {
    fix = "check unit_id and the device";
  }
  return {fmt::format("unit {}: {}; {}", unit_id, error.text(), fix), error};
}

Registers::Reply reply_from(const modbus::Error& error) {
  if (error.is_refusal()) return Registers::Reply::refused;
  if (error.is_busy()) return Registers::Reply::busy;
  // These two come from a gateway in between, and say that the device did not answer.
  const bool silent = error.is_exception(modbus::kNoPath) || error.is_exception(modbus::kTargetSilent);
  return error.kind == modbus::Error::Kind::exception && !silent ? Registers::Reply::fault : Registers::Reply::failed;
}

modbus::Target target_of(const ModuleSpec& spec) {
  const auto* dialled = std::get_if<Dialled>(&spec.route);
  return {spec.unit_id.value_or(1),
          dialled != nullptr ? dialled->framing : spec.bus_framing,
          spec.timing.timeout,
          spec.timing.gap,
          spec.check_transaction_id,
          spec.baud,
          spec.parity,
          spec.stop_bits};
}

Expected<Identity, Trouble> read_identity(const ReadBlock& read, uint8_t unit_id, const Catalog& catalog) {
  const auto words = read(kIdentityBlock);
  if (!words && !is_refusal(words.error())) return failure(words.error());
  if (words) {
    if (Identity identity = parse_identity(*words, catalog); !identity.name.empty()) return identity;
  }
  return failure(Trouble{fmt::format("unit {} does not say what model it is ({}); give it the \"model\" that it is, "
                                     "from `io2mqtt models` or the console's list",
                                     unit_id, words ? "no name in registers 11 to 15" : words.error().cause->text()),
                         {}});
}

Expected<Recognition, Trouble> recognise(const ReadBlock& read, uint8_t unit_id, const ModuleSpec& spec,
                                         Layouts& layouts) {
  const Profile* profile = layouts.catalog().by_model(spec.model);
  if (profile != nullptr && profile->identity.empty()) return Recognition{layouts.get(*profile, spec), {}};

  const auto identity = read_identity(read, unit_id, layouts.catalog());
  if (!identity) return failure(identity.error());
  if (profile != nullptr && !equal_ignoring_case(profile->identity, identity->name)) {
    return failure(Trouble{fmt::format("the module says that it is {}, but \"model\" is {}; correct the model or the "
                                       "address",
                                       quote(identity->name), quote(profile->model)),
                           {}});
  }
  if (profile == nullptr) profile = layouts.catalog().by_identity(identity->name);
  if (profile != nullptr) return Recognition{layouts.get(*profile, spec), *identity};

  const auto described = read_description(read, *identity);
  if (!described) return failure(described.error());
  return Recognition{std::make_shared<const Layout>(make_layout(*described, spec)), *identity};
}

}  // namespace io2mqtt::polling
