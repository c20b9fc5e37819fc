#include "polling/forwarded_request.hpp"

#include <algorithm>

#include "modbus/body.hpp"
#include "modbus/request_parts.hpp"

namespace io2mqtt::polling {
namespace {

using End = ForwardedReply::End;

/// Many devices give the same registers to several functions, so the table that was asked for says little.
bool clears_counter(ModulePoller& poller, Block read) {
  const auto clears = [&](Table table) { return poller.tracker().is_cleared_by({table, read.address, read.count}); };
  if (holds_bits(read.table) && poller.layout()->identity.empty()) return false;
  return clears(Table::holding) || clears(Table::input);
}

bool has_counter_that_may_clear(const Layout& layout) {
  return std::ranges::any_of(layout.points, [](const Point& point) { return !point.clear_on_read.empty(); });
}

ForwardedReply send(const ForwardedRequest& request, ModulePoller& poller) {
  auto reply = poller.forward(request.body, {.deadline = request.deadline,
                                             .still_wanted = request.still_wanted ? &request.still_wanted : nullptr});
  if (reply) return {End::answered, std::move(*reply), ""};
  const modbus::Error& cause = *reply.error().cause;
  const End end = cause.may_have_left() ? End::silent : cause.lost_connection() ? End::offline : End::busy;
  return no_answer(request.body, end, std::move(reply.error().text));
}

}  // namespace

ForwardedReply refusal(std::string_view request, modbus::ExceptionCode code, std::string why) {
  return {End::refused, modbus::refuse(request, code), std::move(why)};
}

ForwardedReply no_answer(std::string_view request, End end, std::string why) {
  const auto code = end == End::offline ? modbus::kNoPath : end == End::busy ? modbus::kBusy : modbus::kTargetSilent;
  return {end, modbus::refuse(request, code), std::move(why)};
}

ForwardedReply run_forwarded(const ForwardedRequest& request, ModulePoller& poller) {
  const std::string& body = request.body;
  if (!modbus::only_reads(body)) return refusal(body, modbus::kIllegalFunction, "only reads are allowed");
  const auto parts = modbus::parts_of(body);
  if (!parts) return refusal(body, parts.error(), "the request is malformed");

  auto ready = poller.prepare_for_command();
  if (ready && poller.needs_full_poll() && has_counter_that_may_clear(*poller.layout())) ready = poller.read_all();
  if (!ready) return no_answer(body, End::offline, std::move(ready.error().text));
  if (parts->read && clears_counter(poller, *parts->read)) {
    return refusal(body, modbus::kIllegalAddress,
                   "the read would clear a counter, and its pulses would be lost; switch clear-on-read off");
  }
  return send(request, poller);
}

}  // namespace io2mqtt::polling
