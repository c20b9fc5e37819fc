#pragma once

#include <string>
#include <string_view>

namespace io2mqtt::mqtt::client {

/// The machine's id and its host name, so that it also tells apart renamed copies of one disk image.
std::string machine_identity();

/// 23 letters and digits, which is what every broker must accept. The machine's id cannot be read out of it.
std::string default_client_id(std::string_view machine, std::string_view instance, std::string_view base_topic);

}  // namespace io2mqtt::mqtt::client
