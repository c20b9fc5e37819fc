#pragma once

#include <functional>
#include <map>
#include <span>
#include <vector>

#include "modbus/codec.hpp"
#include "modbus/exchanger.hpp"

namespace io2mqtt::modbus {

/// The Modbus master of one link: reads and writes registers, and passes other masters' requests on.
class Client {
 public:
  Client(Transport& transport, ModbusCodec& codec, uint16_t first_transaction)
      : transport_(transport), codec_(codec), exchanger_(transport, first_transaction) {}

  Transport& transport() { return transport_; }
  const Transport& transport() const { return transport_; }
  Exchanger& exchanger() { return exchanger_; }
  const Exchanger& exchanger() const { return exchanger_; }
  TimePoint now() const { return transport_.now(); }

  /// One word for each register or bit, valid until the next read.
  OrError<std::span<const uint16_t>> read(const Target& target, Block block, Exchanger::Options options = {});
  /// Sends it once at most, and not after the deadline. Returns the device's acknowledgement, for is_echo().
  OrError<std::string> write(const Target& target, const WriteRequest& write, Exchanger::Options options);
  bool is_echo(const WriteRequest& write, std::string_view reply) { return codec_.is_echo(write, reply); }
  /// Returns the body of the reply for the other master: the device's, or an exception that says why there is none.
  /// `still_wanted` is asked before and after the wait for the line.
  std::string forward(const Target& target, std::string_view request, const std::function<bool()>& still_wanted);

  /// Hands over the late replies to reads that clear on read.
  void take_late_readings(const std::function<void(uint8_t unit, Block, std::span<const uint16_t>)>& take);

 private:
  /// A block's request is built once, and a reply that equals the last one is not checked again.
  struct KnownRead {
    uint8_t unit_id = 0;
    Block block;
    std::string request;
    std::vector<uint16_t> words;
  };

  KnownRead& known_read(uint8_t unit_id, Block block);

  Transport& transport_;
  ModbusCodec& codec_;
  Exchanger exchanger_;
  std::map<std::pair<uint8_t, Block>, KnownRead> reads_;
  KnownRead* last_read_ = nullptr;  ///< Most links make the same request again and again.
};

}  // namespace io2mqtt::modbus
