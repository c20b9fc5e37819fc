#include "polling/module/module_publisher.hpp"

#include <algorithm>

#include "device/values/payload.hpp"
#include "relay/interlock_group.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::polling {
namespace {

/// Whether the profile, if there is one, has defaults that the timing does not follow.
bool has_other_defaults(const Profile* profile, const Timing& timing) {
  if (profile == nullptr) return false;
  const ProfileDefaults& own = profile->defaults;
  return own.poll.value_or(timing.poll) != timing.poll || own.timeout.value_or(timing.timeout) != timing.timeout ||
         own.gap.value_or(timing.gap) != timing.gap;
}

}  // namespace

ModulePublisher::ModulePublisher(Module& module, LinkContext& link, const ModuleSession& session)
    : module_(module), link_(link), session_(session), status_(module.snapshot().status) {
  // The layout lets commands be checked, and the points be announced, while the module is away.
  ModuleStatus expected = *status_;
  expected.layout = session.expected_layout();
  publish({}, std::move(expected));
}

void ModulePublisher::publish_offline(const std::string& reason) {
  const bool was_offline = status_->availability == Availability::offline;
  // A stop cuts requests short, which says nothing new about the module.
  if (was_offline && (reason == status_->error || link_.is_stopping)) return;
  if (!was_offline || new_reasons_.allows(link_.now())) log::warning("{} is offline: {}", module_.spec.name, reason);
  ModuleStatus offline = *status_;
  offline.availability = Availability::offline;
  offline.error = reason;
  offline.caller = caller_;
  offline.unit_id = session_.target().unit_id;
  publish({}, std::move(offline));
}

void ModulePublisher::publish_online(const Tracker::Changes& changes) {
  const ModuleSpec& spec = module_.spec;
  const Layout& layout = *session_.layout();
  ModuleStatus online{.availability = Availability::online,
                      .layout = session_.layout(),
                      .identity = session_.identity(),
                      .caller = caller_,
                      .unit_id = session_.target().unit_id,
                      .warnings = session_.tracker().warnings(session_.totals_lost()),
                      .problems = relay::interlock_problems(session_.tracker())};
  online.warnings.insert(online.warnings.end(), online.problems.begin(), online.problems.end());
  if (!write_trouble_.empty()) {
    online.warnings.push_back("it has no point that can be read, and did not answer the last write: " + write_trouble_);
  }
  if (spec.model.empty() && has_other_defaults(session_.catalog().by_model(layout.model), spec.timing)) {
    online.warnings.push_back(fmt::format(
        R"(the "defaults" of its profile are not in force; add "model": {} to its entry)", quote(layout.model)));
  }

  if (!is_online_ || status_->identity != online.identity) {
    log::info("{} is online: {}{}, {}", spec.name, layout.model,
              online.identity ? fmt::format(", serial number {}", online.identity->serial_number) : "",
              address_text(spec, online));
  }
  for (const std::string& warning : online.warnings) {
    if (std::ranges::count(status_->warnings, warning) == 0) log::warning("{}: {}", spec.name, warning);
  }
  publish(changes, std::move(online));
}

void ModulePublisher::publish_changes(const Tracker::Changes& changes) {
  if (changes.settings || changes.warnings_may_differ ||
      (changes.state && relay::interlock_problems(session_.tracker()) != status_->problems)) {
    publish_online(changes);
  } else if (changes.state || !changes.events.empty()) {
    publish(changes, std::nullopt);
  }
}

void ModulePublisher::publish_event(const Event& event) {
  link_.host.event(module_, event);
  link_.host.changed(module_);
}

void ModulePublisher::set_pending_offs(PendingOffs offs) {
  ModuleSnapshot snapshot = module_.snapshot();
  if (!snapshot.pending_offs && offs.empty()) return;
  snapshot.pending_offs = offs.empty() ? nullptr : std::make_shared<const PendingOffs>(std::move(offs));
  module_.update(std::move(snapshot));
}

void ModulePublisher::publish(const Tracker::Changes& changes, std::optional<ModuleStatus> status) {
  if (status && *status == *status_) status.reset();
  if (!status && !changes.state && !changes.settings && changes.events.empty()) return;
  if (status) status_ = std::make_shared<const ModuleStatus>(std::move(*status));
  is_online_ = status_->availability == Availability::online;
  ModuleSnapshot snapshot = module_.snapshot();
  snapshot.status = status_;
  if (changes.state) snapshot.state = changes.state;
  if (changes.settings) snapshot.settings = changes.settings;
  module_.update(std::move(snapshot));
  for (const Event& event : changes.events) link_.host.event(module_, event);
  link_.host.changed(module_);
}

}  // namespace io2mqtt::polling
