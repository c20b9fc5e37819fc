#pragma once

#include <functional>
#include <memory>
#include <string>

#include "util/expected.hpp"
#include "util/fd.hpp"
#include "util/time.hpp"

namespace asio {
class io_context;
}

namespace io2mqtt::net {

struct DialFailure {
  /// The errno value of the last address. 0 if the name could not be looked up, and then `text` says so.
  int error = 0;
  std::string text;
};

/// Makes one TCP connection: looks the host up, and tries its addresses in turn. It lives on the loop.
class Dialer {
 public:
  using Handler = std::function<void(Expected<Fd, DialFailure>)>;

  /// Each address gets `timeout`. `done` is called once, later, and not after this is destroyed. It may destroy this.
  Dialer(asio::io_context& context, const std::string& host, uint16_t port, Duration timeout, Handler done);
  ~Dialer();

 private:
  class Attempt;
  std::unique_ptr<Attempt> attempt_;
};

}  // namespace io2mqtt::net
