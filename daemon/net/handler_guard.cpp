#include "net/handler_guard.hpp"

#include <asio/io_context.hpp>
#include <asio/post.hpp>

namespace io2mqtt::net {

void post(asio::io_context& context, std::function<void()> work) { asio::post(context, std::move(work)); }

}  // namespace io2mqtt::net
