#include "common/antenna_rows.h"

#ifdef __linux__
#include <sys/mman.h>
#endif

#include <cstdint>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "common/antenna_rows.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace massiveura::HWY_NAMESPACE {
namespace {

#if HWY_TARGET == HWY_SCALAR
// One lane cannot hold a complex value, so a pair of floats stands in for a vector.
struct V {
  float real, imag;
};
constexpr int kLanes = 2;
HWY_INLINE V splat(float value) { return {value, value}; }
HWY_INLINE V load(const float* from) { return {from[0], from[1]}; }
HWY_INLINE void store(V v, float* to) { to[0] = v.real, to[1] = v.imag; }
HWY_INLINE V mul_add(V a, V b, V c) { return {a.real * b.real + c.real, a.imag * b.imag + c.imag}; }
HWY_INLINE V mul_subtract(V a, V b, V c) { return mul_add(a, b, {-c.real, -c.imag}); }
HWY_INLINE V swapped(V v) { return {v.imag, v.real}; }
HWY_INLINE V alternating(float value) { return {-value, value}; }
HWY_INLINE V pair_sums(V a, V b) { return {a.real + a.imag, b.real + b.imag}; }
HWY_INLINE V negative_part(V v) { return {std::min(v.real, 0.0f), std::min(v.imag, 0.0f)}; }
HWY_INLINE float sum_of(V v) { return v.real + v.imag; }
HWY_INLINE unsigned lanes_above(V v, float bar) { return (v.real > bar) | (v.imag > bar) << 1; }
#else
constexpr int kLanes = hn::MaxLanes(D());
HWY_INLINE V load(const float* from) { return hn::LoadU(D(), from); }
HWY_INLINE void store(V v, float* to) { hn::StoreU(v, D(), to); }
HWY_INLINE V mul_add(V a, V b, V c) { return hn::MulAdd(a, b, c); }
HWY_INLINE V mul_subtract(V a, V b, V c) { return hn::MulSub(a, b, c); }
HWY_INLINE V swapped(V v) { return hn::Reverse2(D(), v); }
// alternating(w) * swapped(v) is j w v.
HWY_INLINE V alternating(float value) { return hn::OddEven(splat(value), splat(-value)); }
// The sums of neighbouring lanes: those of a, then those of b.
HWY_INLINE V pair_sums(V a, V b) {
  return hn::Add(hn::ConcatEven(D(), b, a), hn::ConcatOdd(D(), b, a));
}
HWY_INLINE V negative_part(V v) { return hn::Min(v, splat(0)); }
HWY_INLINE unsigned lanes_above(V v, float bar) {
  std::uint8_t bits[8] = {};
  hn::StoreMaskBits(D(), hn::Gt(v, splat(bar)), bits);
  return bits[0] | bits[1] << 8;
}
#endif

HWY_INLINE const float* floats(const Sample32* row) { return reinterpret_cast<const float*>(row); }
HWY_INLINE float* floats(Sample32* row) { return reinterpret_cast<float*>(row); }

// kRows rows by kVectors vectors of `combine`, held in registers. `pitch` is in floats.
template <int kRows, int kVectors>
HWY_INLINE void combine_tile(Weights weights, const float* rows, int terms, int pitch,
                             bool accumulate, float* out) {
  V by_real[kRows][kVectors], by_imag[kRows][kVectors];
  for (int r = 0; r < kRows; ++r) {
    for (int v = 0; v < kVectors; ++v) {
      by_real[r][v] = accumulate ? load(out + r * pitch + v * kLanes) : splat(0);
      by_imag[r][v] = splat(0);
    }
  }
  const float* weight = floats(weights.values);
  for (int k = 0; k < terms; ++k, rows += pitch, weight += 2 * weights.along) {
    V row[kVectors];
    for (int v = 0; v < kVectors; ++v) row[v] = load(rows + v * kLanes);
    for (int r = 0; r < kRows; ++r) {
      const V real = splat(weight[2 * r * weights.across]);
      const V imag = splat(weight[2 * r * weights.across + 1]);
      for (int v = 0; v < kVectors; ++v) {
        by_real[r][v] = mul_add(real, row[v], by_real[r][v]);
        by_imag[r][v] = mul_add(imag, row[v], by_imag[r][v]);
      }
    }
  }
  const V turn = alternating(weights.conjugate ? -1 : 1);
  for (int r = 0; r < kRows; ++r) {
    for (int v = 0; v < kVectors; ++v) {
      store(mul_add(turn, swapped(by_imag[r][v]), by_real[r][v]), out + r * pitch + v * kLanes);
    }
  }
}

template <int kRows>
HWY_INLINE void combine_rows(int count, Weights weights, const float* rows, int terms, int from,
                             int to, int pitch, bool accumulate, float* out) {
  if constexpr (kRows > 1) {
    if (count < kRows)
      return combine_rows<kRows - 1>(count, weights, rows, terms, from, to, pitch, accumulate, out);
  }
  int at = from;
  // A lone row needs more vectors, or it waits on its own sums.
  for (; kRows == 1 && at + 4 * kLanes <= to; at += 4 * kLanes) {
    combine_tile<1, 4>(weights, rows + at, terms, pitch, accumulate, out + at);
  }
  for (; at + 2 * kLanes <= to; at += 2 * kLanes) {
    combine_tile<kRows, 2>(weights, rows + at, terms, pitch, accumulate, out + at);
  }
  for (; at < to; at += kLanes) {
    combine_tile<kRows, 1>(weights, rows + at, terms, pitch, accumulate, out + at);
  }
}

HWY_INLINE void combine_columns(int first, int past, Weights weights, int count,
                                const Sample32* rows, int terms, int width, bool accumulate,
                                Sample32* out) {
  const float* in = floats(rows);
  const int from = 2 * first, to = 2 * past, pitch = 2 * width;
  // The sums of a tile must fit the registers: 32 of them, or 16 before AVX-512.
  constexpr int kTall = kLanes == 16 || !HWY_ARCH_X86 ? 4 : 3;
  while (count > 0) {
    // A single row waits on its own sums, so none is left over where that can be helped.
    const int tall = count == kTall + 1 ? kTall - 1 : std::min(count, kTall);
    combine_rows<kTall>(tall, weights, in, terms, from, to, pitch, accumulate, floats(out));
    count -= tall;
    weights.values += tall * weights.across;
    out += tall * width;
  }
}

void combine(Weights weights, int count, const Sample32* rows, int terms, int width,
             bool accumulate, Sample32* out) {
  combine_columns(0, width, weights, count, rows, terms, width, accumulate, out);
}

void gram(const Sample32* rows, int terms, int width, int first, int count, Sample32* out) {
  combine_columns(first, width, {rows + first, 1, width, true}, count, rows, terms, width, false,
                  out);
}

// A tile is read before it is written, and needs nothing to its right. So those come first.
void times_upper(Sample32* rows, int count, const Sample32* upper, int size, int width) {
  for (int first = (width - 1) / kLanes * kLanes; first >= 0; first -= kLanes) {
    const int past = std::min(first + kLanes, width);
    combine_columns(first, past, {rows, width, 1}, count, upper, std::min(past, size), width, false,
                    rows);
  }
}

// The transform of kSize values that lie `step` apart, by decimation in time.
template <int kSize>
HWY_INLINE void transform(const float* in, std::ptrdiff_t step, V* out) {
  if constexpr (kSize == 1) {
    out[0] = load(in);
  } else {
    constexpr int kHalf = kSize / 2, kQuarter = kMostDftSize / 4;
    // cos(2 pi k / kMostDftSize), up to half a turn
    constexpr float kCosines[] = {1, 0.92387953f,  0.70710678f,  0.38268343f,
                                  0, -0.38268343f, -0.70710678f, -0.92387953f};
    transform<kHalf>(in, 2 * step, out);
    transform<kHalf>(in + step, 2 * step, out + kHalf);
#pragma GCC unroll 8
    for (int i = 0; i < kHalf; ++i) {
      const int k = i * (kMostDftSize / kSize);
      const float cosine = kCosines[k], sine = kCosines[k < kQuarter ? kQuarter - k : k - kQuarter];
      const V odd = out[kHalf + i];
      V sum = out[i];
      if (k != kQuarter) sum = mul_add(splat(cosine), odd, sum);
      if (k != 0) sum = mul_add(alternating(-sine), swapped(odd), sum);
      out[kHalf + i] = mul_subtract(splat(2), out[i], sum);
      out[i] = sum;
    }
  }
}

template <int kSize = kMostDftSize>
void short_dft(Sample32* x, int size, int length) {
  if constexpr (kSize > 2) {
    if (size < kSize) return short_dft<kSize / 2>(x, size, length);
  }
  for (int at = 0; at < 2 * length; at += kLanes) {
    V values[kSize];
    transform<kSize>(floats(x) + at, 2 * length, values);
#pragma GCC unroll 16
    for (int i = 0; i < kSize; ++i) store(values[i], floats(x + i * length) + at);
  }
}

void inner(const Sample32* a, const Sample32* b, int width, float* out) {
  V real = splat(0), imag = splat(0), more_real = splat(0), more_imag = splat(0);
  const auto add = [&](int at, V& real_sum, V& imag_sum) HWY_ATTR {
    const V left = load(floats(a) + at), right = load(floats(b) + at);
    real_sum = mul_add(left, right, real_sum);
    imag_sum = mul_add(swapped(left), right, imag_sum);
  };
  int at = 0;
  for (; at + 2 * kLanes <= 2 * width; at += 2 * kLanes) {
    add(at, real, imag);
    add(at + kLanes, more_real, more_imag);
  }
  for (; at + kLanes <= 2 * width; at += kLanes) add(at, real, imag);
  float real_sum = sum_of(mul_add(splat(1), real, more_real));
  float imag_sum = sum_of(mul_add(mul_add(splat(1), imag, more_imag), alternating(1), splat(0)));
  for (int i = at / 2; i < width; ++i) {
    real_sum += a[i].real() * b[i].real() + a[i].imag() * b[i].imag();
    imag_sum += a[i].real() * b[i].imag() - a[i].imag() * b[i].real();
  }
  out[0] = real_sum, out[1] = imag_sum;
}

float blend(const Sample32& a_weight, const Sample32* a, const Sample32& b_weight,
            const Sample32* b, int width, Sample32* out) {
  const V a_real = splat(a_weight.real()), a_imag = alternating(a_weight.imag());
  const V b_real = splat(b_weight.real()), b_imag = alternating(b_weight.imag());
  V energy = splat(0);
  for (int at = 0; at < 2 * width; at += kLanes) {
    const V left = load(floats(a) + at), right = load(floats(b) + at);
    V sum = mul_add(a_real, left, mul_add(a_imag, swapped(left), splat(0)));
    sum = mul_add(b_real, right, mul_add(b_imag, swapped(right), sum));
    store(sum, floats(out) + at);
    energy = mul_add(sum, sum, energy);
  }
  return sum_of(energy);
}

float track(const Sample32* heard, float gain, float keep, float update, int width,
            Sample32* mean) {
  V energy = splat(0);
  for (int at = 0; at < 2 * width; at += kLanes) {
    const V before = load(floats(mean) + at);
    const V error = mul_add(splat(-gain), before, load(floats(heard) + at));
    store(mul_add(splat(update), error, mul_add(splat(keep), before, splat(0))), floats(mean) + at);
    energy = mul_add(error, error, energy);
  }
  return sum_of(energy);
}

// Re(mean^H row), or |row|^2, of kCount rows, each summed down to kLanes / kCount lanes. Adding
// across the lanes of many rows at once costs far less than doing so for each.
template <int kCount, bool kSquares = false>
HWY_INLINE V projections(const float* mean, const float* rows, int count, int pitch) {
  if (count <= 0) return splat(0);
  if constexpr (kCount == 2) {
    const float* second = rows + (count > 1 ? pitch : 0);
    V one = splat(0), other = splat(0);
    for (int at = 0; at < pitch; at += kLanes) {
      const V a = load(rows + at), b = load(second + at);
      one = mul_add(kSquares ? a : load(mean + at), a, one);
      other = mul_add(kSquares ? b : load(mean + at), b, other);
    }
    return pair_sums(one, other);
  } else {
    constexpr int kHalf = kCount / 2;
    const V first = projections<kHalf, kSquares>(mean, rows, count, pitch);
    if (count <= kHalf) return pair_sums(first, first);
    return pair_sums(
        first, projections<kHalf, kSquares>(mean, rows + kHalf * pitch, count - kHalf, pitch));
  }
}

void energies(const Sample32* rows, int count, int width, float* out) {
  for (int first = 0; first < count; first += kLanes) {
    const float* some = floats(rows + static_cast<std::ptrdiff_t>(first) * width);
    const V sums = projections<kLanes, true>(nullptr, some, count - first, 2 * width);
    if (first + kLanes <= count) {
      store(sums, out + first);
    } else {
      float lanes[kLanes];
      store(sums, lanes);
      std::copy_n(lanes, count - first, out + first);
    }
  }
}

int score(const Sample32* mean, const Sample32* rows, const float* energies, int count, int width,
          RowScore weights, float floor, int* places, float* scores) {
  int found = 0;
  for (int first = 0; first < count; first += kLanes) {
    const float* some = floats(rows + static_cast<std::ptrdiff_t>(first) * width);
    const V energy = load(energies + first);
    V total = negative_part(mul_add(splat(-weights.busy), energy, splat(weights.idle)));
    total = mul_add(splat(weights.loud), energy, mul_add(splat(1), splat(weights.base), total));
    if (weights.along != 0) {
      total = mul_add(splat(weights.along),
                      projections<kLanes>(floats(mean), some, count - first, 2 * width), total);
    }
    unsigned above = lanes_above(total, floor) & ((1u << std::min(kLanes, count - first)) - 1);
    float lanes[kLanes];
    store(total, lanes);
    for (; above; above &= above - 1, ++found) {
      const int lane = static_cast<int>(hwy::Num0BitsBelowLS1Bit_Nonzero32(above));
      places[found] = first + lane;
      scores[found] = lanes[lane];
    }
  }
  return found;
}

void filter(const Sample32* signal, const float* taps, int count, int length, Sample32* out) {
  constexpr int kVectors = std::min(8, 4 * kMaxLanes / kLanes);
  for (int at = 0; at < 2 * length; at += kVectors * kLanes) {
    V sums[kVectors];
    for (V& sum : sums) sum = splat(0);
    for (int k = 0; k < count; ++k) {
      for (int v = 0; v < kVectors; ++v) {
        sums[v] = mul_add(splat(taps[k]), load(floats(signal + k) + at + v * kLanes), sums[v]);
      }
    }
    for (int v = 0; v < kVectors; ++v) store(sums[v], floats(out) + at + v * kLanes);
  }
}

}  // namespace

const RowKernels* row_table() {
  static const RowKernels table{combine,  gram,  times_upper, short_dft<>, inner,
                                energies, blend, track,       score,       filter};
  return &table;
}

}  // namespace massiveura::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace massiveura {

HWY_EXPORT(row_table);

void AntennaRows::allocate(std::size_t values) {
  data_.reset();
  capacity_ = 0;
  data_.reset(AlignedAllocator<Sample32>().allocate(values));
  capacity_ = values;
#ifdef MADV_HUGEPAGE
  // With small pages, a wide search spends a third of its time in page faults.
  constexpr std::size_t kHugePage = 1 << 21;
  const std::size_t bytes = values * sizeof(Sample32);
  const std::size_t skipped = -reinterpret_cast<std::uintptr_t>(data_.get()) % kHugePage;
  if (bytes >= 2 * kHugePage) {
    madvise(reinterpret_cast<char*>(data_.get()) + skipped, bytes - skipped, MADV_HUGEPAGE);
  }
#endif
}

const RowKernels& row_kernels() { return *HWY_DYNAMIC_DISPATCH(row_table)(); }

}  // namespace massiveura
#endif
