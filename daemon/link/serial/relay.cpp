#include "link/serial/relay.hpp"

#include <sys/socket.h>

#include <array>
#include <cerrno>

#include "link/serial/rtu.hpp"
#include "util/text.hpp"

namespace io2mqtt {

Expected<std::unique_ptr<MasterRelay>> MasterRelay::create() {
  std::array<int, 2> pair{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, pair.data()) != 0) {
    return failure("cannot set up the bus: " + error_text(errno));
  }
  Fd inner(pair[0]);
  Fd outer(pair[1]);
  auto master = Master::attach(inner.get(), Framing::rtu);
  if (!master) return failure(master.error());
  return std::make_unique<MasterRelay>(std::move(inner), std::move(outer), std::move(*master));
}

MasterRelay::MasterRelay(Fd inner, Fd outer, Master master)
    : inner_(std::move(inner)), outer_(std::move(outer)), master_(std::move(master)) {
  master_.after_sending([this] { carry(); });
}

WireResult MasterRelay::run(uint8_t unit, const Call& call, const Carrier& carrier) {
  carrier_ = &carrier;
  carrier_error_.reset();
  // The waiting is over by the time libmodbus looks for the reply.
  const WireResult result = call(master_, {unit, 1ms});
  carrier_ = nullptr;

  std::array<char, rtu::kMaxFrame> rest{};
  const bool too_long = ::read(inner_.get(), rest.data(), rest.size()) > 0;
  if (carrier_error_) return failure(*carrier_error_);
  const bool too_short = !result && result.error().kind == WireError::Kind::timeout;
  if (too_long || too_short) return failure(WireError{WireError::Kind::garbled});
  return result;
}

void MasterRelay::carry() {
  std::array<char, 2 * rtu::kMaxFrame> request{};
  const ssize_t size = ::read(outer_.get(), request.data(), request.size());
  if (size <= 0) return;
  const auto reply = (*carrier_)({request.data(), static_cast<size_t>(size)});
  if (!reply) {
    carrier_error_ = reply.error();
  } else if (::write(outer_.get(), reply->data(), reply->size()) < 0) {
    carrier_error_ = WireError{WireError::Kind::garbled};
  }
}

}  // namespace io2mqtt
