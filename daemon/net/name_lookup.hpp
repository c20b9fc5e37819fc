#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "util/addresses.hpp"

namespace asio {
class io_context;
}

namespace io2mqtt::net {

/// Looks a name up without holding up the loop, another name, or the end of the process. It lives on the loop.
/// Asio's resolver would do one name at a time, and be waited for when it is destroyed.
class NameLookup {
 public:
  using Handler = std::function<void(const Expected<std::vector<SocketAddress>>&)>;

  /// `done` is called once, later, and not after this is destroyed. It may destroy this.
  NameLookup(asio::io_context& context, const std::string& host, uint16_t port, Handler done);
  NameLookup(const NameLookup&) = delete;
  NameLookup& operator=(const NameLookup&) = delete;
  ~NameLookup();

  struct Question;

 private:
  std::shared_ptr<Question> question_;
};

}  // namespace io2mqtt::net
