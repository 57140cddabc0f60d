// The groups of a slot's users that only imitate a signal from one direction.
// The reference, with the equations, is massiveura/detectors/impostors.py.
#pragma once

#include "common/matrix.h"

namespace massiveura {

struct PilotSlot {
  int length, antennas, users;
  const Sample32* samples;  // length x antennas
  double noise;
  const Sample32* sent;  // users x length, at their amplitudes in noise of power 1
};

struct GroupRules {
  int size;       // of the codebook
  double shared;  // the share of a channel's energy on a beam that makes it one of a group
  int most;       // groups in a slot
};

// Marks `is_impostor` for each user. `rest` gets the samples without them all.
void find_imitators(const PilotSlot& slot, const GroupRules& rules, bool* is_impostor,
                    Sample32* rest);

}  // namespace massiveura
