#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <string>

#include "device/commands/command.hpp"
#include "polling/module/module_rows.hpp"

namespace io2mqtt::polling {

/// What a job waits for between two turns.
struct Wait {
  TimePoint until;
  std::shared_ptr<const Save> save{};  ///< If set, the disk's answer ends the wait early.
  bool is_pause = false;               ///< An interlock's. Newer commands for the module go first meanwhile.

  TimePoint end() const { return save && save->on_disk.has_value() ? TimePoint() : until; }
};

/// Why a step of a job is not done: it has failed, or it must wait and is then run again from its start.
struct Setback {
  Outcome outcome = Outcome::offline;
  std::string message;
  std::optional<Wait> wait{};

  bool may_be_written() const { return outcome == Outcome::outcome_unknown || outcome == Outcome::not_confirmed; }
};

/// The worst outcome stands for all, and the messages are joined.
inline void add_failure(std::optional<Setback>& all, Setback one) {
  if (all) one = {std::max(one.outcome, all->outcome), all->message + "; " + one.message};
  all = std::move(one);
}

using Progress = Expected<void, Setback>;

inline auto fail_as(Outcome outcome, std::string message) { return failure(Setback{outcome, std::move(message)}); }
inline auto wait_for(Wait wait) { return failure(Setback{.wait = std::move(wait)}); }
inline bool must_wait(const Progress& progress) { return !progress && progress.error().wait; }

}  // namespace io2mqtt::polling
