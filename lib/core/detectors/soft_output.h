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

struct FloorFit {
  double inverse_trace = 1;
  double bias = 1;
  double step = 0;
  bool precise = false;  // whether the model needed double precision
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
  double peak = 0;
  bool erased = true;
  FloorFit floor;
};

// Completes a slot whose energy and interference are written.
SlotOutput calibrated(SlotOutput slot, double typical_interference, double antennas,
                      const HeldPower& held);

struct SoftOutput {
  int size() const { return slots.front().size; }
  double power_for(double nats) const;

  std::vector<SlotOutput> slots;
};

}  // namespace massiveura
