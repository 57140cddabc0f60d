// What the slots say of each of their columns, whatever the prior.
// The reference is massiveura/detectors/soft_output.py.
#pragma once

#include <vector>

#include "detectors/column_kernels.h"
#include "detectors/held_users.h"

namespace massiveura {

inline float bounded_evidence(double value) {
  return static_cast<float>(std::min(std::max(rules::kLeastEvidence, value), rules::kMostEvidence));
}

// How well the floor of the model fitted, where the output was measured at a model.
struct FloorFit {
  double inverse_trace = 1;  // tr C^-1
  double bias = 1;           // of idle columns' energy, owing to an error of the floor
  double step = 0;           // Newton's, for the floor
  bool precise = false;      // whether the model needed double precision
};

struct SlotOutput {
  // An erased slot, whose evidence favours nothing.
  explicit SlotOutput(int size = 0);

  ColumnEvidence beside(const HeldPower& held) const {
    return {size,      energy.data(), interference.data(), held.mean.data(), held.variance.data(),
            &antennas, false};
  }

  int size;
  Aligned<float> energy, interference;
  float antennas = 1;  // effective
  double typical_interference = rules::kMostEvidence;
  double peak = 0;  // the largest excess of energy over interference
  bool erased = true;
  FloorFit floor;
};

// Completes a slot whose energy and interference are written. Fewer than `antennas` are counted if
// the idle columns scatter more than they should.
SlotOutput calibrated(SlotOutput slot, double typical_interference, double antennas,
                      const HeldPower& held);

struct SoftOutput {
  int size() const { return slots.front().size; }
  // The power at which a user brings this many nats of evidence a slot.
  double power_for(double nats) const;

  std::vector<SlotOutput> slots;
};

}  // namespace massiveura
