#pragma once

#include <stop_token>

#include "explore/site.hpp"
#include "link/links.hpp"
#include "service/fleet.hpp"

namespace io2mqtt::service {

inline constexpr const char* kLinkIsDown =
    "the gateway's port or connection to it is closed just now; `io2mqtt status` says why";

/// Reads through one of the gateway's links, in turns with its polls and after its commands. It waits for each reply,
/// so it needs a thread that serves nothing else.
class LinkReader {
 public:
  /// `line` is the bus's, if the route is one.
  LinkReader(const Fleet& fleet, link::Links& links, Route route, const explore::Holding& line, std::stop_token stop);

  Expected<explore::Words, polling::Trouble> read(const explore::Unit& unit, Block block) const;

 private:
  using Reply = Expected<explore::Words, polling::Trouble>;

  ModulePtr polled_as(const explore::Unit& unit) const;
  Reply read_module(const ModulePtr& module, Block block) const;
  Reply read_other_unit(const explore::Unit& unit, Block block) const;

  const Fleet& fleet_;
  link::Links& links_;
  Route route_;
  LineSettings line_;
  Framing framing_;
  std::stop_token stop_;
};

}  // namespace io2mqtt::service
