// Quadratic forms in 16-bit integers, at twice the speed of single precision and half the memory
// traffic. A form errs by about 1e-5 sqrt(length) times the Frobenius norm of the matrix.
#pragma once

#include <cstdint>

#include "common/matrix.h"

namespace massiveura {

// Two 16-bit integers, which one instruction multiplies by two others and sums.
using Pair = std::int32_t;

// Columns, and rows of the matrix, are scaled to at most this norm. By the Cauchy-Schwarz
// inequality, no entry and no sum of products can then overflow.
constexpr float kCoarseNorm = 32700;  // derived: 2^15, less room for rounding
constexpr int kCoarsePanel = 32;      // derived: two of the widest vectors

inline Pair make_pair_of(float low, float high) {
  // The offset makes truncation round to nearest, in a way that vectorises.
  const auto rounded = [](float x) {
    return static_cast<std::uint32_t>(static_cast<int>(x + 32768.5f) - 32768);
  };
  return static_cast<Pair>((rounded(low) & 0xFFFF) | rounded(high) << 16);
}

inline int high_of(Pair pair) { return pair >> 16; }
inline int low_of(Pair pair) { return high_of(static_cast<std::uint32_t>(pair) << 16); }

// out[j] = Re(a^H U a), for the kCoarsePanel columns a = sources[j] of pairs (re, im). The upper
// triangular U has pairs (re, -im) in its real plane and (im, re) in its imaginary one.
using CoarseForms = void (*)(const Matrix<Pair>& upper, const Pair* const* sources, Pair* scratch,
                             float* out);

// Null where the processor has no such instruction. `scratch` is aligned, and holds kCoarsePanel
// pairs for each row of U, its padding included.
CoarseForms coarse_forms_kernel();

}  // namespace massiveura
