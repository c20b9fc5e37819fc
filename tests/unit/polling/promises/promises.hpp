#pragma once

#include "polling/promises/relay_history.hpp"

// Each of these throws BrokenPromise at the first promise that a run has broken. docs/development.md lists them.
namespace io2mqtt::polling::model {

/// Nothing is written unasked, early, late or twice, and no two relays of an interlock are switched on.
void judge_writes(const Evidence& evidence);
/// No setting is written unasked or twice, and a borrowed pulse time is put back.
void judge_settings(const Evidence& evidence);
/// Pulses end and guards act, in time.
void judge_duties(const Evidence& evidence);
/// Results are true and come in time, and commands succeed when nothing is wrong.
void judge_results(const Evidence& evidence);
/// What is published is true and fresh, and every pulse is counted once.
void judge_publications(const Evidence& evidence);

inline void judge(const History& history) {
  const Evidence evidence(history);
  judge_writes(evidence);
  judge_settings(evidence);
  judge_results(evidence);
  judge_duties(evidence);
  judge_publications(evidence);
}

}  // namespace io2mqtt::polling::model
