#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <thread>

#include "cli/commands.hpp"
#include "cli/target.hpp"
#include "config/words.hpp"
#include "explore/documents.hpp"

namespace io2mqtt::cli {
namespace {

using Rows = std::vector<std::vector<std::string>>;

constexpr auto kShortTypes = config::words("u16", "i16", "f16", "bcd16");
constexpr auto kLongTypes = config::words("u32", "i32", "f32", "bcd32", "u64", "i64", "f64");
constexpr size_t kBitsInARow = 8;
/// Without a count: enough for a float, or for the relays of a board that gives them only together.
constexpr int kUsualRegisters = 2;
constexpr int kUsualBits = 8;

/// The first row is the heading. A table with no other is left out.
std::string aligned(const Rows& rows) {
  if (rows.size() < 2) return {};
  std::vector<size_t> widths(rows.front().size());
  for (const auto& row : rows) {
    for (size_t at = 0; at < row.size(); ++at) widths[at] = std::max(widths[at], row[at].size());
  }
  std::string text = "\n";
  for (const auto& row : rows) {
    for (size_t at = 0; at < row.size(); ++at)
      text += fmt::format("{}{:>{}}", at == 0 ? "" : "  ", row[at], widths[at]);
    text += '\n';
  }
  return text;
}

std::string number_text(const Json& number) {
  if (number.is_string()) return number.get<std::string>();
  if (number.is_number_float()) return fmt::format("{:.10g}", number.get<double>());
  return number.is_null() ? "-" : to_text(number);
}

std::string bits_text(Block block, const explore::Cells& cells) {
  std::string text;
  for (size_t at = 0; at < cells.size(); ++at) {
    if (at % kBitsInARow == 0) text += fmt::format("\n{:>7}:", block.address + at);
    const auto& cell = cells[at];
    text += cell ? fmt::format(" {}", *cell) : " -";
  }
  return text + '\n';
}

std::string registers_text(const Json& registers, const std::vector<std::string>& types) {
  const auto is_shown = [&](std::string_view type) { return types.empty() || std::ranges::count(types, type) > 0; };
  Rows single{{"ADDRESS", "HEX", "string"}};
  Rows joined{{"ADDRESS", "TYPE", "ABCD", "CDAB", "BADC", "DCBA"}};
  for (const Json& one : registers) {
    const std::string address = to_text(one.at("address"));
    single.push_back({address, one.at("hex").get<std::string>(), one.at("string").get<std::string>()});
    for (const std::string_view order : {"ABCD", "BADC"}) {
      for (const std::string_view type : kShortTypes) {
        if (!is_shown(type)) continue;
        if (single.size() == 2) single.front().push_back(fmt::format("{}{}", type, order == "BADC" ? " BADC" : ""));
        single.back().push_back(number_text(one.at(std::string(type)).at(std::string(order))));
      }
    }
    for (const std::string_view type : kLongTypes) {
      if (!is_shown(type) || !one.contains(std::string(type))) continue;
      joined.push_back({address, std::string(type)});
      for (const Json& number : one.at(std::string(type))) joined.back().push_back(number_text(number));
    }
  }
  return aligned(single) + aligned(joined);
}

std::string reading_text(const ReadOptions& options, uint8_t unit_id, Block block, const explore::Cells& cells) {
  const Json json = explore::registers_json(unit_id, block, cells);
  if (options.json) return to_text(json) + '\n';
  std::string text = fmt::format("Unit {}, {} {}", unit_id, json.at("table").get<std::string>(), block.address);
  if (block.count > 1) text += fmt::format(" to {}", block.end() - 1);
  if (options.watch) text += ", at " + json.at("ts").get<std::string>();
  text += '\n';
  text += holds_bits(block.table) ? bits_text(block, cells) : registers_text(json.at("registers"), options.types);
  std::string left_out;
  for (size_t at = 0; at < cells.size(); ++at) {
    if (!cells[at]) left_out += fmt::format("{}{}", left_out.empty() ? "" : ", ", block.address + at);
  }
  return left_out.empty() ? text : fmt::format("{}\nNot read, since that would clear a counter: {}\n", text, left_out);
}

class RegisterReader {
 public:
  RegisterReader(const ReadOptions& options, const explore::Unit& unit, Block block, const explore::ReadCells& read)
      : options_(options), unit_(unit), block_(block), read_(read), may_shrink_(!options.count) {}

  int once() {
    const auto cells = read_block();
    if (!cells) return report(cells.error());
    fmt::print("{}", reading_text(options_, unit_.id, block_, *cells));
    return kExitDone;
  }

  /// A terminal is drawn anew each time. Anything else gets the changes.
  int watch() {
    const bool redraws = !options_.json && isatty(STDOUT_FILENO) != 0;
    const Interruption interruption;
    std::optional<Expected<explore::Cells>> last;
    while (!Interruption::has_come()) {
      const TimePoint next = Clock::now() + Millis(options_.interval_ms);
      const auto cells = read_block();
      auto seen = cells.map_error([](const polling::Trouble& trouble) { return trouble.text; });
      if (redraws) fmt::print("\033[H\033[J");
      if (redraws || !last || *last != seen) {
        if (last && !redraws && !options_.json) fmt::print("\n");
        if (cells) fmt::print("{}", reading_text(options_, unit_.id, block_, *cells));
        if (!cells) report(cells.error());
      }
      last = std::move(seen);
      // Whoever read the output has gone.
      if (std::fflush(stdout) != 0) break;
      while (Clock::now() < next && !Interruption::has_come()) {
        std::this_thread::sleep_until(std::min<TimePoint>(next, Clock::now() + 100ms));
      }
    }
    return kExitDone;
  }

 private:
  Expected<explore::Cells, polling::Trouble> read_block() {
    auto cells = read_(unit_, block_);
    const auto cause = cells ? std::nullopt : cells.error().cause;
    if (!cause || !cause->is_refusal() || !std::exchange(may_shrink_, false)) return cells;
    block_.count = 1;
    return read_(unit_, block_);
  }

  int report(polling::Trouble trouble) const {
    if (trouble.cause && trouble.cause->is_refusal()) {
      trouble.text = fmt::format(
          "unit {} answers with {}; try another table, address or count. Manuals often count "
          "from 1, and call holding 0 \"40001\"",
          unit_.id, trouble.cause->text());
    }
    if (options_.json) fmt::print("{}\n", to_text(explore::trouble_json(trouble)));
    return complain("read", trouble.text);
  }

  const ReadOptions& options_;
  const explore::Unit& unit_;
  Block block_;
  const explore::ReadCells& read_;
  bool may_shrink_;
};

}  // namespace

int read_command(const ReadOptions& options) {
  auto block = explore::parse_block(options.table, options.address, options.count.value_or(1));
  if (!block) return complain("read", block.error(), kExitUsage);
  if (!options.count) {
    const int usual = holds_bits(block->table) ? kUsualBits : kUsualRegisters;
    block = explore::parse_block(options.table, options.address, usual).value_or(*block);
  }
  const auto target = find_target("read", options.target, options.reach);
  if (!target) return target.error();
  int status = kExitFailed;
  const auto opened = target->with_reader([&](const explore::ReadCells& read) {
    RegisterReader reader(options, target->query.unit, *block, read);
    status = options.watch ? reader.watch() : reader.once();
  });
  if (opened) return status;
  if (options.json) fmt::print("{}\n", to_text(explore::trouble_json(explore::unreachable(opened.error()))));
  return complain("read", opened.error());
}

}  // namespace io2mqtt::cli
