#include "link/master.hpp"

#include <fmt/core.h>
#include <modbus.h>
#include <sys/select.h>

#include <algorithm>
#include <cerrno>
#include <vector>

#include "util/text.hpp"

namespace io2mqtt {
namespace {

/// libmodbus's RTS hook carries no pointer of ours, but runs on the thread that made the call.
thread_local const std::function<void()>* current_hook = nullptr;

void on_rts(modbus_t* /*context*/, int sending) {
  if (sending == 0 && current_hook != nullptr && *current_hook) (*current_hook)();
}

WireResult checked(int status) {
  using enum WireError::Kind;
  if (status >= 0) return {};
  const int number = errno;
  if (number == ETIMEDOUT) return failure(WireError{timeout});
  if (number >= EMBXILFUN && number <= EMBXGTAR) return failure(WireError{exception, number - MODBUS_ENOBASE});
  if (number >= MODBUS_ENOBASE) return failure(WireError{garbled});
  return failure(WireError{closed, number});
}

}  // namespace

struct Master::Context {
  // modbus_free leaves the descriptor open, and link recovery stays off: it can loop for ever and repeat a write.
  std::unique_ptr<modbus_t, decltype(&modbus_free)> modbus{nullptr, modbus_free};
  std::function<void()> hook;
  std::vector<uint8_t> bits;

  /// False for a unit id that libmodbus refuses.
  bool aim(Target target) const {
    const auto seconds = static_cast<uint32_t>(target.timeout / 1s);
    const auto micros = static_cast<uint32_t>(target.timeout % 1s / 1us);
    modbus_set_response_timeout(modbus.get(), seconds, micros);
    modbus_set_byte_timeout(modbus.get(), seconds, micros);
    current_hook = &hook;
    return modbus_set_slave(modbus.get(), target.unit_id) == 0;
  }
};

Expected<Master> Master::attach(int descriptor, Framing framing) {
  if (descriptor >= FD_SETSIZE) {
    return failure(
        fmt::format("no room for this link: libmodbus cannot use more than {} descriptors in one table; "
                    "run on Linux 5.9 or later with close_range allowed, or split the fleet",
                    FD_SETSIZE));
  }
  auto context = std::make_unique<Context>();
  // The address and line settings are never used. The high rate keeps libmodbus from sleeping before the hook.
  context->modbus.reset(framing == Framing::tcp ? modbus_new_tcp(nullptr, 0)
                                                : modbus_new_rtu("-", 100000000, 'N', 8, 1));
  if (!context->modbus) return failure(error_text(errno));
  modbus_set_socket(context->modbus.get(), descriptor);
  return Master(std::move(context));
}

Master::Master(std::unique_ptr<Context> context) : context_(std::move(context)) {}
Master::Master(Master&& other) noexcept = default;
Master& Master::operator=(Master&& other) noexcept = default;
Master::~Master() = default;

void Master::after_sending(std::function<void()> hook) {
  context_->hook = std::move(hook);
  modbus_t* modbus = context_->modbus.get();
  modbus_rtu_set_custom_rts(modbus, on_rts);
  modbus_rtu_set_rts_delay(modbus, 0);
  current_hook = nullptr;
  modbus_rtu_set_rts(modbus, MODBUS_RTU_RTS_UP);
}

WireResult Master::read(Target target, Block block, std::span<uint16_t> words) {
  if (!context_->aim(target)) return failure(WireError{WireError::Kind::exception, MODBUS_EXCEPTION_GATEWAY_PATH});
  modbus_t* modbus = context_->modbus.get();
  if (!holds_bits(block.table)) {
    const auto call = block.table == Table::holding ? modbus_read_registers : modbus_read_input_registers;
    return checked(call(modbus, block.address, block.count, words.data()));
  }
  std::vector<uint8_t>& bits = context_->bits;
  bits.resize(block.count);
  const auto call = block.table == Table::coil ? modbus_read_bits : modbus_read_input_bits;
  const auto result = checked(call(modbus, block.address, block.count, bits.data()));
  if (result) std::copy_n(bits.begin(), block.count, words.begin());
  return result;
}

WireResult Master::write(Target target, Block block, std::span<const uint16_t> words) {
  if (!context_->aim(target)) return failure(WireError{WireError::Kind::exception, MODBUS_EXCEPTION_GATEWAY_PATH});
  modbus_t* modbus = context_->modbus.get();
  if (block.table == Table::holding) {
    return checked(block.count == 1 ? modbus_write_register(modbus, block.address, words[0])
                                    : modbus_write_registers(modbus, block.address, block.count, words.data()));
  }
  if (block.count == 1) return checked(modbus_write_bit(modbus, block.address, words[0]));
  const std::vector<uint8_t> bits(words.begin(), words.end());
  return checked(modbus_write_bits(modbus, block.address, block.count, bits.data()));
}

}  // namespace io2mqtt
