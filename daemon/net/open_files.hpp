#pragma once

#include <cstddef>
#include <string>

// Every connection is an open file. Some are kept back, so that a fleet that is too large for the limit leaves the
// broker, the store and the console working.
namespace io2mqtt::net {

/// Raises the soft limit as far as the hard one allows.
void raise_open_files_limit();

/// Whether a new descriptor is one of those kept back, so that a link or a client must give it up.
bool is_reserved(int descriptor);

/// Empty if the limit has room for so many links. Otherwise it says which limit they need.
std::string open_files_problem(size_t links);

inline constexpr const char* kOutOfFiles =
    "the gateway is at its limit of open files; `io2mqtt status` says how far to raise it";

}  // namespace io2mqtt::net
