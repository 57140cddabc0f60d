// The inner loop of the radio's decimator; radio/frontend/decimator.py has the method.
#pragma once

#include <cstdint>

#include "common/matrix.h"
#include "massiveura/rules.h"

namespace massiveura {

// Derived: the complex values in two vectors of the widest instruction set, AVX-512.
using rules::kTapMultiple;

// A filter's taps at `phases` fractional delays, row by row. Each tap stands twice, for I and Q.
struct FilterBank {
  const float* doubled_taps;
  int phases;
  int taps;  // a multiple of kTapMultiple
};

// With ticks[k] = start * phases + phase,
//   out[m * outputs + k] = sum over i of bank[phase][i] * x[start + i][m],
// where x[t][m] = samples[t * antennas + m] * oscillator[t]. `oscillator` may be null, for 1.
void polyphase(const Sample32* samples, std::size_t length, std::size_t antennas,
               const Sample32* oscillator, const FilterBank& bank, const std::int64_t* ticks,
               std::size_t outputs, Sample32* out);

// The same from rows of `length` samples an antenna, to out[k * antennas + m].
void polyphase_of_rows(const Sample32* samples, std::size_t length, std::size_t antennas,
                       const Sample32* oscillator, const FilterBank& bank,
                       const std::int64_t* ticks, std::size_t outputs, Sample32* out);

}  // namespace massiveura
