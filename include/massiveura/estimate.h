// ML and NNLS estimates of the power of every column, from the sample covariance of a slot.
#pragma once

#include <complex>
#include <limits>
#include <vector>

#include "massiveura/codebook.h"
#include "massiveura/rules.h"

namespace massiveura {

enum class Method { kMaximumLikelihood, kLeastSquares };

struct EstimateSettings {
  Method method = Method::kMaximumLikelihood;
  std::vector<double> upper_bounds;  // the box constraint, one a column; empty for none
  // The most cost that all columns together may have left to gain. It only ever tightens the
  // solver's own bound, which follows the sampling noise.
  double tolerance = std::numeric_limits<double>::infinity();
  int max_passes = rules::kMaxPasses;
};

struct PowerEstimate {
  std::vector<double> powers;
  bool converged = false;  // the optimality check over all columns holds
  int passes = 0;
};

// `covariance` is Y Y^H / M, length x length and row-major.
PowerEstimate estimate_powers(const Codebook& book, const std::complex<double>* covariance,
                              double noise_variance, const EstimateSettings& settings = {});

}  // namespace massiveura
