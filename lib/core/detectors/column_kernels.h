// The kernels that visit every column of a slot, vectorised with Highway.
// The references are in massiveura/detectors: mixture.py, soft_output.py and covariance_fit.py.
#pragma once

#include "common/matrix.h"
#include "massiveura/rules.h"

namespace massiveura {

// A view of some columns. The arrays are aligned, and padded to kMaxLanes: with ones in `energy`,
// `interference` and `antennas`, and with zeros in the others.
struct ColumnEvidence {
  int count;
  const float *energy, *interference;
  const float *held, *held_variance;
  const float* antennas;  // effective
  bool antennas_vary;     // whether that is one a column, or a single one for all
};

struct Mixture {
  std::vector<float> levels;  // ascending
  std::vector<float> shares;  // of the columns at each level; the others have none
  Aligned<float> gains;       // if not empty, each column's own factor on the levels
};

struct ColumnPosterior {
  Aligned<float> extra;
  Aligned<float> activity;
};

struct IdleScatter {
  double deviance;  // sum of r - 1 - log r over the free columns with r = energy / interference < 1
  double count;     // of those columns
  double peak;      // the largest excess of energy over interference
};

// One damped step of a slot's model toward the posterior means.
struct PowerStep {
  float unscale;     // from the evidence's units to the model's
  float unbias;      // the same for the interference, less the correction for the floor's error
  float trust;       // the weight of a column that is surely idle
  float damping;     // the share of the way that is gone
  float least_load;  // a column with less power, relative to its interference, joins the floor
};

// Sums over the columns. `_move_slot` in covariance_fit.py has their equations.
struct StepTotals {
  double shift, change;
};

struct ColumnKernels {
  // Bayes' rule for each column. `counts` gets the expected number of columns at each level, and
  // `log_marginal` each column's log likelihood; either may be null.
  void (*weigh)(const ColumnEvidence& evidence, const Mixture& prior, ColumnPosterior& posterior,
                double* counts, float* log_marginal);
  IdleScatter (*idle_scatter)(const ColumnEvidence& evidence);
  StepTotals (*move_powers)(const ColumnEvidence& evidence, const ColumnPosterior& posterior,
                            const PowerStep& step, const float* powers, float* moved);
};

const ColumnKernels& column_kernels();

}  // namespace massiveura
