#pragma once

#include "polling/module/module_poller.hpp"
#include "polling/rules/module_rules.hpp"

namespace io2mqtt::polling {

/// A module on its link: its parts, each of which uses only those before it.
struct LinkedModule final : private ModuleSession::Listener {
  LinkedModule(ModulePtr own, std::shared_ptr<Layouts> layouts, LinkContext& own_link)
      : module(std::move(own)),
        link(own_link),
        rows(*module, link),
        session(module->spec, std::move(layouts), link, rows, *this),
        publisher(*module, link, session),
        relays(*module, link, rows, session, publisher),
        poller(*module, link, session, publisher, relays) {
    if (ModuleRules::has_any(module->spec)) {
      rules = std::make_unique<ModuleRules>(RuleContext(module, link, rows, session, publisher, relays));
    }
  }
  LinkedModule(const LinkedModule&) = delete;
  LinkedModule& operator=(const LinkedModule&) = delete;

  const std::string& name() const { return module->spec.name; }
  bool is_online() const { return publisher.is_online(); }
  /// When a request would not have to wait for a late reply.
  TimePoint ready_at() const { return link.client.exchanger().ready_at(session.target().unit_id); }

  const ModulePtr module;
  LinkContext& link;
  ModuleRows rows;
  ModuleSession session;
  ModulePublisher publisher;
  ModuleRelays relays;
  ModulePoller poller;
  std::unique_ptr<ModuleRules> rules;  ///< Null for most modules.

 private:
  void before_new_layout() override {
    poller.abandon_poll();
    // No planned ON is written by another layout, and its OFFs would be loaded as pending.
    relays.tell_all(&Relay::drop_plan);
  }
  void after_new_layout() override {
    poller.schedule().set_paces(session.tracker().registers().map());
    poller.schedule().restart(link.now());
    relays.load();
    if (rules) rules->show_values();
  }
  void identified() override { poller.ask_for_full_poll(); }
};

}  // namespace io2mqtt::polling
