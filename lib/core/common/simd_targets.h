// The instruction sets that the kernels are compiled for. Include this before Highway.
#pragma once

// Scalable vectors cannot sit in arrays, so those processors use NEON. The others that are left
// out would add compile time and no speed.
#define HWY_DISABLED_TARGETS \
  (HWY_SSSE3 | HWY_AVX3_DL | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
