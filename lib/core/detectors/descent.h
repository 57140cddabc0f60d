// The solver behind ML and NNLS. The reference is massiveura/detectors/descent.py.
#pragma once

#include "detectors/sample.h"
#include "massiveura/estimate.h"

namespace massiveura {

// Throws unless there is no bound, or one finite and non-negative bound a column.
void check_upper_bounds(const Codebook& book, const std::vector<double>& upper_bounds);

// The noise and the powers are in the sample's units, and for unit-power columns.
PowerEstimate descend(const Codebook& book, const Sample& sample, const SampleFactor& factor,
                      double noise, const EstimateSettings& settings);

}  // namespace massiveura
