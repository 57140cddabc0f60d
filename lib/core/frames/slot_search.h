// The inner loops of the search for a slot's start; radio/frames/slot_search.py has the method.
#pragma once

#include "common/matrix.h"

namespace massiveura {

// With P[lag][t] = the sum over antennas of y[t + lag] conj(y[t]), a term at start t is
//   weight * P[lag][t + time] * P[other_lag][t + other_time],
// where a negative `other_lag` stands for the conjugate of P[-other_lag].
struct SpacingTerm {
  int lag, time, other_lag, other_time;
  Sample32 weight;
};

// out[(lag + other_lag) * length + t] = the sum of those terms at the starts t + s * length, for
// s < slots. `symbols` is ((slots + 1) * length, antennas), and `out` is (2 * length, length).
void spacing_sums(const Sample32* symbols, int slots, int length, std::size_t antennas,
                  const std::vector<SpacingTerm>& terms, Sample32* out);

}  // namespace massiveura
