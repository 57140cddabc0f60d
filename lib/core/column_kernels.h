// The kernels that visit every column of a slot, vectorised with Highway.
// The reference is massiveura/detectors/mixture.py.
#pragma once

#include "matrix.h"

namespace massiveura {

constexpr int kMaxLevels = 96;
constexpr float kLevelSpread = 0.08f;  // relative; fills the gaps between levels 1 dB apart

// What is known of some columns. The arrays are padded to kMaxLanes with harmless values.
struct ColumnEvidence {
  ColumnEvidence() = default;
  explicit ColumnEvidence(int columns)
      : count(columns),
        energy(round_up(columns, kMaxLanes), 1),
        interference(energy.size(), 1),
        held(energy.size()),
        held_variance(energy.size()) {}

  int count = 0;
  Aligned<float> energy, interference;
  Aligned<float> held, held_variance;  // power that decoded messages put there, and how it varies
  Aligned<float> antennas;             // effective; one a column, or a single one for all
};

// The prior on the power that a column has beyond what is held.
struct Mixture {
  std::vector<float> levels;  // ascending
  std::vector<float> shares;  // of the columns at each level; the others have none
  Aligned<float> gains;       // if not empty, each column's own factor on the levels
};

struct ColumnPosterior {
  Aligned<float> extra;     // the mean power beyond what is held
  Aligned<float> activity;  // the probability that there is any
};

struct Survey {
  double deviance;  // sum of r - 1 - log r over the free columns with r = energy / interference < 1
  double count;     // of those columns
  double peak;      // the largest excess of energy over interference
};

struct ColumnKernels {
  // Bayes' rule for each column. `counts` gets the expected number of columns at each level, and
  // `log_marginal` each column's log likelihood; either may be null.
  void (*weigh)(const ColumnEvidence& evidence, const Mixture& prior, ColumnPosterior& posterior,
                double* counts, float* log_marginal);
  Survey (*survey)(const ColumnEvidence& evidence);
};

const ColumnKernels& column_kernels();

}  // namespace massiveura
