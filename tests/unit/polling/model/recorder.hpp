#pragma once

#include <map>

#include "device/commands/command_parser.hpp"
#include "device/module.hpp"
#include "polling/model/wire_model.hpp"

namespace io2mqtt::polling::model {

/// Writes into the history what a gateway's users see of it: its modules, what they publish, commands and results.
class Recorder {
 public:
  Recorder(World& world, WireModel& wire) : world_(world), wire_(wire) {}

  void begin_process(bool follows_boot);
  void end_process(bool has_crashed);
  /// The devices that none of the entries leads to are no longer the gateway's.
  void note_configuration(const std::vector<ModuleSpec>& entries, int line);
  void note_joined(const Module& module, ProfileEdits edits, bool is_store_unread);
  /// A reload begins. It gives up each module that it removes, renames or moves.
  void note_reload(const std::vector<ModuleSpec>& entries, int line);
  void note_leaving(const Module& module);
  void note_left(const Module& module);
  bool is_on_link(const Module& module) const { return instances_.contains(&module); }
  void note_published(const Module& module);
  void note_event(const Module& module, const Event& event);
  void note_session();
  void note_outage(bool follows_session);
  /// Returns its place in the history.
  size_t note_command(const Module& module, const std::vector<RequestedWrite>& writes, bool is_masters);
  void note_result(size_t command, const Result& result);

 private:
  Instance* instance_of(const Module& module);
  void end_outage();

  World& world_;
  WireModel& wire_;
  std::map<const Module*, size_t> instances_;
  std::map<size_t, unsigned> assignments_;  ///< By device.
};

}  // namespace io2mqtt::polling::model
