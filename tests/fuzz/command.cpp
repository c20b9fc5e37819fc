// parts: config device
// The input is a payload for NAME/set, or "POINT\nPAYLOAD" for NAME/set/POINT.
#include <cmath>
#include <cstdlib>

#include "config/load.hpp"
#include "device/commands/command_check.hpp"
#include "device/values/payload.hpp"
#include "util/json.hpp"

namespace io2mqtt {
namespace {

void require(bool holds) {
  if (!holds) std::abort();
}

std::vector<Layout> every_layout() {
  ModuleSpec spec;
  spec.all_points = true;
  spec.points["count2"].scale = 0.001;
  std::vector<Layout> layouts;
  for (const Profile& profile : builtin_catalog().profiles) layouts.push_back(make_layout(profile, spec));
  return layouts;
}

void check_refusal(const Result& result) {
  require(result.outcome != Outcome::ok && !result.message.empty());
  require(Json::accept(result_json(result)));
}

void check_action(const CheckedWrite& action, const Layout& layout) {
  const Point& point = layout.points.at(action.point);
  require(point.writable);
  if (action.verb == CheckedWrite::Verb::pulse)
    require((action.pulse_ms > 0 || !point.pulse_write) && layout.can_pulse(point));
  if (action.verb == CheckedWrite::Verb::set_words) require(action.words.size() == point.width());
  if (action.verb == CheckedWrite::Verb::set_total)
    require(point.kind == Kind::counter && std::abs(action.total.fraction) < 1);
}

void read_as_command(std::string_view payload) {
  static const std::vector<Layout> layouts = every_layout();
  std::optional<std::string> point;
  if (const size_t end = payload.find('\n'); end < 32) {
    point = payload.substr(0, end);
    payload.remove_prefix(end + 1);
  }
  const auto command = parse_command(payload, point);
  if (!command) return check_refusal(command.error());
  require(!command->writes.empty());
  require(command->id.empty() || Json::accept(command->id));
  for (const Layout& layout : layouts) {
    const auto actions = check_writes(command->writes, layout);
    if (!actions) {
      check_refusal(actions.error());
      continue;
    }
    require(actions->size() == command->writes.size());
    for (const CheckedWrite& action : *actions) check_action(action, layout);
  }
}

}  // namespace
}  // namespace io2mqtt

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  io2mqtt::read_as_command({reinterpret_cast<const char*>(data), size});
  return 0;
}
