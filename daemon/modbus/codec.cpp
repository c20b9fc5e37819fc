#include "modbus/codec.hpp"

#include <modbus.h>
#include <sys/select.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <map>
#include <memory>
#include <mutex>
#include <system_error>
#include <utility>

#include "modbus/body.hpp"
#include "modbus/mbap.hpp"
#include "util/fd.hpp"

namespace io2mqtt::modbus {
namespace {

/// libmodbus has no way to build or check a frame without sending and receiving. So it talks Modbus TCP on one end of a
/// socket pair. The reply is put into the other end first, so that libmodbus never waits, and the request is
/// taken out afterwards. It always talks to unit 1, since it refuses some unit ids.
class Libmodbus final : public ModbusCodec {
 public:
  Libmodbus() {
    std::array<int, 2> pair{};
    const bool made = socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, pair.data()) == 0;
    if (!made || !context_ || pair[0] >= FD_SETSIZE) {
      throw std::system_error(made ? EMFILE : errno, std::generic_category(), "cannot set up libmodbus");
    }
    inner_.reset(pair[0]);
    outer_.reset(pair[1]);
    // Error recovery stays off: it sleeps, and can loop for ever.
    modbus_set_socket(context_.get(), inner_.get());
    modbus_set_slave(context_.get(), 1);
    modbus_set_response_timeout(context_.get(), 0, 1);
    modbus_set_byte_timeout(context_.get(), 0, 0);
  }

  std::string build_read(Block block) override {
    std::vector<uint16_t> unused(block.count);
    const std::scoped_lock lock(mutex_);
    run(kAnyException, [&] { return run_read(block, unused); });
    return std::string(request_);
  }

  std::string build_write(const WriteRequest& write) override {
    const std::scoped_lock lock(mutex_);
    if (writes_.size() >= kWritesKept) writes_.clear();
    std::string& body = writes_[write];
    if (body.empty()) {
      run(kAnyException, [&] { return run_write(write); });
      body = request_;
      if (write.raw_coil) body.at(1) = MODBUS_FC_WRITE_SINGLE_COIL;
    }
    return body;
  }

  bool decode_read(Block block, std::string_view reply, std::span<uint16_t> words) override {
    const std::scoped_lock lock(mutex_);
    const bool passed = answer(reply, [&] { return run_read(block, words); });
    // Nobody needs these requests, so one system call takes many of them out.
    if (passed && reads_left_in_ < kMostReadsLeftIn) {
      ++reads_left_in_;
      ++last_transaction_;
    } else {
      take_request();
    }
    return passed;
  }

  bool is_echo(const WriteRequest& write, std::string_view reply) override {
    std::string translated(reply);
    if (write.raw_coil) translated.at(1) = MODBUS_FC_WRITE_SINGLE_REGISTER;
    const std::scoped_lock lock(mutex_);
    // Only from 3.1.10 on does libmodbus compare the address and the value.
    return run(translated, [&] { return run_write(write); }) && reply.substr(2) == request_.substr(2, 4);
  }

 private:
  static constexpr std::string_view kAnyException{"\x01\xFF\x01"};
  static constexpr size_t kWritesKept = 256;
  static constexpr size_t kReadRequestSize = 12;
  static constexpr size_t kMostReadsLeftIn = 15;

  template <class Function>
  bool run(std::string_view reply, Function function) {
    const bool passed = answer(reply, function);
    return take_request() && passed;
  }

  /// Runs one of libmodbus's checked functions, with this as its reply. True if it took all of the reply, and passed
  /// it.
  template <class Function>
  bool answer(std::string_view reply, Function function) {
    std::string frame = mbap::wrap({static_cast<uint16_t>(last_transaction_ + 1), reply});
    frame.at(mbap::kHeaderSize) = 1;
    const bool is_whole = reply_size(function_of(reply) & ~kExceptionBit, reply) == reply.size();
    const bool passed = send(outer_.get(), frame.data(), frame.size(), 0) > 0 && function() >= 0 && is_whole;
    if (!passed) modbus_flush(context_.get());
    return passed;
  }

  /// False if the last function made none.
  bool take_request() {
    const size_t earlier = std::exchange(reads_left_in_, 0) * kReadRequestSize;
    const ssize_t size = recv(outer_.get(), buffer_.data(), buffer_.size(), 0);
    request_ = {};
    if (size <= static_cast<ssize_t>(earlier + mbap::kHeaderSize)) return false;
    const std::string_view sent(buffer_.data() + earlier, static_cast<size_t>(size) - earlier);
    last_transaction_ = word_at(sent, 0);
    request_ = sent.substr(mbap::kHeaderSize);
    return true;
  }

  int run_read(Block block, std::span<uint16_t> words) {
    if (!holds_bits(block.table)) {
      const auto function = block.table == Table::holding ? modbus_read_registers : modbus_read_input_registers;
      return function(context_.get(), block.address, block.count, words.data());
    }
    bits_.resize(block.count);
    const auto function = block.table == Table::coil ? modbus_read_bits : modbus_read_input_bits;
    const int status = function(context_.get(), block.address, block.count, bits_.data());
    if (status >= 0) std::copy(bits_.begin(), bits_.end(), words.begin());
    return status;
  }

  int run_write(const WriteRequest& write) {
    const auto& [block, words, multiple, raw_coil] = write;
    const bool single = block.count == 1 && !multiple;
    // A raw coil is built as a register, and differs from one only in its function code.
    if (raw_coil || (single && block.table == Table::holding)) {
      return modbus_write_register(context_.get(), block.address, words[0]);
    }
    if (block.table == Table::holding) {
      return modbus_write_registers(context_.get(), block.address, block.count, words.data());
    }
    if (single) return modbus_write_bit(context_.get(), block.address, words[0]);
    bits_.assign(words.begin(), words.end());
    return modbus_write_bits(context_.get(), block.address, block.count, bits_.data());
  }

  std::mutex mutex_;  ///< Held for microseconds, and never across a wait.
  std::unique_ptr<modbus_t, decltype(&modbus_free)> context_{modbus_new_tcp(nullptr, 0), modbus_free};
  Fd inner_;
  Fd outer_;
  uint16_t last_transaction_ = 0;
  size_t reads_left_in_ = 0;
  std::array<char, kMostReadsLeftIn * kReadRequestSize + MODBUS_TCP_MAX_ADU_LENGTH> buffer_{};
  std::string_view request_;  ///< Of the last function, in `buffer_`.
  std::vector<uint8_t> bits_;
  std::map<WriteRequest, std::string> writes_;  ///< Saves a command the time that building takes.
};

}  // namespace

ModbusCodec& libmodbus_codec() {
  static Libmodbus codec;
  return codec;
}

}  // namespace io2mqtt::modbus
