#pragma once

#include <string>
#include <tl/expected.hpp>
#include <utility>

namespace io2mqtt {

/// A value, or why there is none. The default error is a sentence for the user.
template <class T, class Error = std::string>
using Expected = tl::expected<T, Error>;

template <class Error>
auto failure(Error error) {
  return tl::make_unexpected(std::move(error));
}

inline auto failure(const char* reason) { return tl::make_unexpected(std::string(reason)); }

}  // namespace io2mqtt
