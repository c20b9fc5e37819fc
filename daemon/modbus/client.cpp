#include "modbus/client.hpp"

#include <array>

#include "modbus/body.hpp"
#include "util/prefetch.hpp"

namespace io2mqtt::modbus {
namespace {

/// More than a full serial line polls. Only a search for refused registers, or a person exploring, gets there.
constexpr size_t kReadsKept = 4096;

Error exception_in(std::string_view reply) { return {Error::Kind::exception, byte_at(reply, 2)}; }

/// Whether the reply has the very bytes that these words were decoded from.
bool carries(std::string_view reply, Block block, const std::vector<uint16_t>& words) {
  const size_t size = holds_bits(block.table) ? (block.count + 7U) / 8 : 2U * block.count;
  if (words.empty() || reply.size() != 3 + size || byte_at(reply, 2) != size) return false;
  const auto* data = reinterpret_cast<const uint8_t*>(reply.data() + 3);
  unsigned difference = 0;
  if (holds_bits(block.table)) {
    for (size_t i = 0; i < words.size(); ++i) difference |= (data[i / 8] >> i % 8 & 1U) ^ words[i];
  } else {
    for (size_t i = 0; i < words.size(); ++i) difference |= (data[2 * i] * 256U + data[2 * i + 1]) ^ words[i];
  }
  return difference == 0;
}

Block block_read_by(std::string_view request) {
  constexpr std::array tables{Table::coil, Table::discrete, Table::holding, Table::input};
  return {tables.at(function_of(request) - 1U), word_at(request, 2), word_at(request, 4)};
}

}  // namespace

Client::KnownRead& Client::known_read(uint8_t unit_id, Block block) {
  if (last_read_ != nullptr && last_read_->unit_id == unit_id && last_read_->block == block) return *last_read_;
  if (reads_.size() >= kReadsKept) reads_.clear();
  last_read_ = &reads_[{unit_id, block}];
  if (last_read_->request.empty()) *last_read_ = {unit_id, block, codec_.build_read(block)};
  return *last_read_;
}

OrError<std::span<const uint16_t>> Client::read(const Target& target, Block block, Exchanger::Options options) {
  KnownRead& known = known_read(target.unit_id, block);
  prefetch_all<uint16_t>(known.words);
  // libmodbus builds no request for more than a frame can carry.
  if (known.request.empty()) return failure(Error{Error::Kind::exception, kIllegalValue});
  const auto reply = exchanger_.ask(target, known.request, options);
  if (!reply) return failure(reply.error());
  if (reply->empty()) return failure(Error{Error::Kind::exception, kNoPath});
  if (is_exception(*reply)) return failure(exception_in(*reply));
  if (!carries(*reply, block, known.words)) {
    known.words.resize(block.count);
    if (!codec_.decode_read(block, *reply, known.words)) {
      known.words.clear();
      return failure(Error{Error::Kind::garbled});
    }
  }
  return known.words;
}

OrError<std::string> Client::write(const Target& target, const WriteRequest& write, Exchanger::Options options) {
  options.urgent = true;
  const std::string request = codec_.build_write(write);
  if (request.empty()) return failure(Error{Error::Kind::exception, kIllegalValue});
  const auto reply = exchanger_.ask(target, request, options);
  if (!reply) return failure(reply.error());
  if (is_exception(*reply)) return failure(exception_in(*reply));
  return reply->empty() ? acknowledge(request) : std::string(*reply);
}

std::string Client::forward(const Target& target, std::string_view request, const std::function<bool()>& still_wanted) {
  if (!still_wanted()) return refuse(request, transport_.is_open() ? kBusy : kNoPath);
  const auto reply =
      exchanger_.ask(target, request, {.still_wanted = &still_wanted, .asker = Unanswered::Asker::bridge_client});
  if (reply) return reply->empty() ? acknowledge(request) : request.front() + std::string(reply->substr(1));
  switch (reply.error().kind) {
    case Error::Kind::unsent: return refuse(request, kNoPath);
    case Error::Kind::expired: return refuse(request, kBusy);
    default: return refuse(request, kTargetSilent);
  }
}

void Client::take_late_readings(const std::function<void(uint8_t, Block, std::span<const uint16_t>)>& take) {
  for (const auto& [request, reply] : std::exchange(exchanger_.late_readings(), {})) {
    const Block block = block_read_by(request);
    std::vector<uint16_t> words(block.count);
    if (codec_.decode_read(block, reply, words)) take(unit_of(request), block, words);
  }
}

}  // namespace io2mqtt::modbus
