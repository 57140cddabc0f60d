// Making what is left of a frame look like white noise of unit variance.
// The reference is massiveura/receivers/coherent/whitening.py.
#pragma once

#include "coherent/canceller.h"

namespace massiveura {

// Matrices are antennas x antennas. An empty `matrix` is the identity.
struct Whitening {
  Matrix<double> matrix;
  std::vector<double> weights;
  double usual_weight = 1;
  Matrix<double> covariance;
  double flicker = 0;
};

// Whitens the residual further, and weights its slots. `before` needs a slot of positive weight.
Whitening whiten(Canceller& canceller, const Whitening& before);

}  // namespace massiveura
