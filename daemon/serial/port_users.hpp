#pragma once

#include <string>

namespace io2mqtt::serial {

/// Another process that has the descriptor's device open, such as "mbusd, process 812", or nothing. Only processes of
/// the same user can be seen, unless this one is root's.
std::string find_other_user(int descriptor);

}  // namespace io2mqtt::serial
