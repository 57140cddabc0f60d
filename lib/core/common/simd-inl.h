// What the SIMD kernels share. A file that names itself in HWY_TARGET_INCLUDE is compiled once for
// each instruction set, and this one with it.
#if defined(MASSIVEURA_SIMD_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MASSIVEURA_SIMD_INL_H
#undef MASSIVEURA_SIMD_INL_H
#else
#define MASSIVEURA_SIMD_INL_H
#endif

#include <hwy/highway.h>

#include <cstddef>
#include <type_traits>

#include "common/matrix.h"

HWY_BEFORE_NAMESPACE();
namespace massiveura::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using D = hn::CappedTag<float, kMaxLanes>;
using V = hn::Vec<D>;

HWY_INLINE V splat(float value) { return hn::Set(D(), value); }
HWY_INLINE float sum_of(V lanes) { return hn::GetLane(hn::SumOfLanes(D(), lanes)); }

// to[i * stride + j] = from[j][offset + i], for four sources j.
template <typename From, typename T>
HWY_INLINE void transpose_four(const From* const* from, int offset, int count, T* to,
                               std::ptrdiff_t stride) {
  int i = 0;
#if HWY_TARGET != HWY_SCALAR
  if constexpr (std::is_same_v<T, From>) {
    const hn::FixedTag<T, 4> d;
    for (; i + 4 <= count; i += 4) {
      const auto a = hn::LoadU(d, from[0] + offset + i), b = hn::LoadU(d, from[1] + offset + i);
      const auto c = hn::LoadU(d, from[2] + offset + i), e = hn::LoadU(d, from[3] + offset + i);
      const auto low_ac = hn::InterleaveLower(d, a, c), high_ac = hn::InterleaveUpper(d, a, c);
      const auto low_be = hn::InterleaveLower(d, b, e), high_be = hn::InterleaveUpper(d, b, e);
      hn::Store(hn::InterleaveLower(d, low_ac, low_be), d, to + i * stride);
      hn::Store(hn::InterleaveUpper(d, low_ac, low_be), d, to + (i + 1) * stride);
      hn::Store(hn::InterleaveLower(d, high_ac, high_be), d, to + (i + 2) * stride);
      hn::Store(hn::InterleaveUpper(d, high_ac, high_be), d, to + (i + 3) * stride);
    }
  }
#endif
  for (; i < count; ++i) {
    for (int j = 0; j < 4; ++j) to[i * stride + j] = from[j][offset + i];
  }
}

}  // namespace massiveura::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
