#include "common/signal_kernels.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "common/signal_kernels.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"
#include "hwy/contrib/math/math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace massiveura::HWY_NAMESPACE {
namespace {

using Value = Sample32;

float modulate_singly(Value scale, const Value* carrier, const Value* signal, int length,
                      Value* out) {
  float energy = 0;
  for (int t = 0; t < length; ++t) energy += std::norm(out[t] = signal[t] * (scale * carrier[t]));
  return energy;
}

// Adds the terms from `from` on.
void correlate_singly(Signals signals, const Value* replica, int from, int length, Value* out) {
  for (int t = from; t < length; ++t) {
    for (int k = 0; k < signals.count; ++k) {
      out[k] += signals.first[k * signals.stride + t] * std::conj(replica[t]);
    }
  }
}

// The columns from `from` on.
void add_rows_singly(const Sample64* rows, std::ptrdiff_t stride, int count,
                     const Sample64* weights, int from, int length, Sample64* out) {
  for (int t = from; t < length; ++t) {
    Sample64 sum = out[t];
    for (int k = 0; k < count; ++k) sum += weights[k] * rows[k * stride + t];
    out[t] = sum;
  }
}

#if HWY_TARGET == HWY_SCALAR  // one lane cannot hold a complex number

void correlate(Signals signals, const Value* replica, int length, Value* out) {
  std::fill_n(out, signals.count, 0);
  correlate_singly(signals, replica, 0, length, out);
}

template <bool kAdds>
void weigh(Signals signals, const Value* weights, int length, Value* out) {
  if (!kAdds) std::fill_n(out, length, 0);
  for (int k = 0; k < signals.count; ++k) {
    for (int t = 0; t < length; ++t) out[t] += weights[k] * signals.first[k * signals.stride + t];
  }
}

void decimate(const Value* signal, const float* taps, int pairs, int length, Value* out) {
  for (int t = 0; t < length; ++t) {
    out[t] = 0;
    for (int k = 0; k < 2 * pairs; ++k) out[t] += taps[k] * signal[2 * t + k];
  }
}

void interpolate(const Value* signal, const float* taps, int pairs, int length, Value* out) {
  for (int n = 0; n < 2 * length; ++n) {
    out[n] = 0;
    for (int k = 0; k < pairs; ++k) out[n] += taps[2 * k + n % 2] * signal[n / 2 + k];
  }
}

void multiply(const Value* a, const Value* b, int length, Value* out) {
  for (int t = 0; t < length; ++t) out[t] = a[t] * b[t];
}

constexpr auto modulate = modulate_singly;

#else

constexpr int kValues = hn::MaxLanes(D()) / 2;  // complex ones, a vector
constexpr int kAtOnce = 4;  // derived: with two sums each, enough to hide a multiply-add's latency
static_assert(kSignalStep % (kAtOnce * kValues) == 0);

HWY_INLINE V load(const Value* at) { return hn::LoadU(D(), reinterpret_cast<const float*>(at)); }
HWY_INLINE void store(V values, Value* at) {
  hn::StoreU(values, D(), reinterpret_cast<float*>(at));
}
HWY_INLINE V times_j(V values) {
  return hn::Xor(hn::Reverse2(D(), values), hn::OddEven(hn::Zero(D()), hn::SignBit(D())));
}
HWY_INLINE V product(V values, V real, V imag) {
  return hn::MulAdd(values, real, hn::Mul(times_j(values), imag));
}

// Stores the sum of the complex values in a vector.
template <typename Tag>
HWY_INLINE void store_sum(Tag tag, hn::Vec<Tag> values, Value* at) {
  if constexpr (hn::MaxLanes(Tag()) == 2) {
    hn::StoreU(values, tag, reinterpret_cast<float*>(at));
  } else {
    const hn::Half<Tag> half;
    store_sum(half, hn::Add(hn::LowerHalf(half, values), hn::UpperHalf(half, values)), at);
  }
}

template <int kCount = kAtOnce + 1>
HWY_INLINE void correlate_some(Signals signals, const Value* replica, int length, Value* out) {
  if constexpr (kCount > 1) {
    if (signals.count < kCount) return correlate_some<kCount - 1>(signals, replica, length, out);
  }
  V real[kCount], imag[kCount];
  for (int k = 0; k < kCount; ++k) real[k] = imag[k] = hn::Zero(D());
  for (int t = 0; t < length; t += kValues) {
    const V plain = load(replica + t), turned = times_j(plain);
    for (int k = 0; k < kCount; ++k) {
      const V signal = load(signals.first + k * signals.stride + t);
      real[k] = hn::MulAdd(signal, plain, real[k]);
      imag[k] = hn::MulAdd(signal, turned, imag[k]);
    }
  }
  for (int k = 0; k < kCount; ++k) {
    const V crossed = hn::Reverse2(D(), hn::OddEven(real[k], imag[k]));
    store_sum(D(), hn::Add(hn::OddEven(imag[k], real[k]), crossed), out + k);
  }
}

void correlate(Signals signals, const Value* replica, int length, Value* out) {
  const auto [first, stride, count] = signals;
  const int whole = length / kValues * kValues;
  // A single signal waits on its own sums, so none is left over where that can be helped.
  for (int k = 0, some; k < count; k += some) {
    some = count - k == kAtOnce + 1 ? kAtOnce + 1 : std::min(count - k, kAtOnce);
    correlate_some({first + k * stride, stride, some}, replica, whole, out + k);
  }
  correlate_singly(signals, replica, whole, length, out);
}

template <bool kAdds>
void weigh(Signals signals, const Value* weights, int length, Value* out) {
  for (int t = 0; t < length; t += kAtOnce * kValues) {
    V by_real[kAtOnce], by_imag[kAtOnce];
    for (int i = 0; i < kAtOnce; ++i) {
      by_real[i] = kAdds ? load(out + t + i * kValues) : hn::Zero(D());
      by_imag[i] = hn::Zero(D());
    }
    for (int k = 0; k < signals.count; ++k) {
      const V real = splat(weights[k].real()), imag = splat(weights[k].imag());
      for (int i = 0; i < kAtOnce; ++i) {
        const V signal = load(signals.first + k * signals.stride + t + i * kValues);
        by_real[i] = hn::MulAdd(signal, real, by_real[i]);
        by_imag[i] = hn::MulAdd(signal, imag, by_imag[i]);
      }
    }
    for (int i = 0; i < kAtOnce; ++i) {
      store(hn::Add(by_real[i], times_j(by_imag[i])), out + t + i * kValues);
    }
  }
}

// A lane for each complex value, to move its parts together.
using Whole = hn::Repartition<std::uint64_t, D>;

void decimate(const Value* signal, const float* taps, int pairs, int length, Value* out) {
  HWY_ALIGN float both[kMostTapPairs][4];
  for (int k = 0; k < pairs; ++k) {
    for (int lane = 0; lane < 4; ++lane) both[k][lane] = taps[2 * k + lane / 2];
  }
  for (int t = 0; t < length; t += kAtOnce * kValues) {
    V sums[2 * kAtOnce];  // of the even taps and of the odd ones, in turn
    for (V& sum : sums) sum = hn::Zero(D());
    for (int k = 0; k < pairs; ++k) {
      const V tap = hn::LoadDup128(D(), both[k]);
      for (int i = 0; i < 2 * kAtOnce; ++i) {
        sums[i] = hn::MulAdd(load(signal + 2 * (t + k) + i * kValues), tap, sums[i]);
      }
    }
    for (int i = 0; i < kAtOnce; ++i) {
      const auto low = hn::BitCast(Whole(), sums[2 * i]),
                 high = hn::BitCast(Whole(), sums[2 * i + 1]);
      store(hn::Add(hn::BitCast(D(), hn::ConcatEven(Whole(), high, low)),
                    hn::BitCast(D(), hn::ConcatOdd(Whole(), high, low))),
            out + t + i * kValues);
    }
  }
}

void interpolate(const Value* signal, const float* taps, int pairs, int length, Value* out) {
  for (int t = 0; t < length; t += kAtOnce * kValues) {
    V even[kAtOnce], odd[kAtOnce];
    for (int i = 0; i < kAtOnce; ++i) even[i] = odd[i] = hn::Zero(D());
    for (int k = 0; k < pairs; ++k) {
      const V first = splat(taps[2 * k]), second = splat(taps[2 * k + 1]);
      for (int i = 0; i < kAtOnce; ++i) {
        const V values = load(signal + t + k + i * kValues);
        even[i] = hn::MulAdd(values, first, even[i]);
        odd[i] = hn::MulAdd(values, second, odd[i]);
      }
    }
    for (int i = 0; i < kAtOnce; ++i) {
      hn::StoreInterleaved2(hn::BitCast(Whole(), even[i]), hn::BitCast(Whole(), odd[i]), Whole(),
                            reinterpret_cast<std::uint64_t*>(out + 2 * (t + i * kValues)));
    }
  }
}

void multiply(const Value* a, const Value* b, int length, Value* out) {
  for (int t = 0; t < length; t += kValues) {
    const V factor = load(b + t);
    store(product(load(a + t), hn::DupEven(factor), hn::DupOdd(factor)), out + t);
  }
}

float modulate(Value scale, const Value* carrier, const Value* signal, int length, Value* out) {
  const V real = splat(scale.real()), imag = splat(scale.imag());
  V energy = hn::Zero(D());
  const int whole = length / kValues * kValues;
  for (int t = 0; t < whole; t += kValues) {
    const V factor = product(load(carrier + t), real, imag);
    const V result = product(load(signal + t), hn::DupEven(factor), hn::DupOdd(factor));
    store(result, out + t);
    energy = hn::MulAdd(result, result, energy);
  }
  return sum_of(energy) +
         modulate_singly(scale, carrier + whole, signal + whole, length - whole, out + whole);
}

#endif

#if HWY_TARGET != HWY_SCALAR && HWY_HAVE_FLOAT64

// Works on kVectors vectors of each row at a time, from column `from` on, and then on fewer.
template <int kVectors = kAtOnce>
HWY_INLINE void add_rows_from(const Sample64* rows, std::ptrdiff_t stride, int count,
                              const Sample64* weights, int from, int length, Sample64* out) {
  const hn::Repartition<double, D> d;
  constexpr int kLanes = kValues, kStep = kVectors * kLanes / 2;
  for (; from + kStep <= length; from += kStep) {
    double* sums = reinterpret_cast<double*>(out + from);
    hn::Vec<decltype(d)> by_real[kVectors], by_imag[kVectors];
    for (int i = 0; i < kVectors; ++i) {
      by_real[i] = hn::LoadU(d, sums + i * kLanes);
      by_imag[i] = hn::Zero(d);
    }
    for (int k = 0; k < count; ++k) {
      const double* row = reinterpret_cast<const double*>(rows + k * stride + from);
      const auto real = hn::Set(d, weights[k].real()), imag = hn::Set(d, weights[k].imag());
      for (int i = 0; i < kVectors; ++i) {
        const auto values = hn::LoadU(d, row + i * kLanes);
        by_real[i] = hn::MulAdd(values, real, by_real[i]);
        by_imag[i] = hn::MulAdd(values, imag, by_imag[i]);
      }
    }
    const auto signs = hn::OddEven(hn::Set(d, 1.0), hn::Set(d, -1.0));
    for (int i = 0; i < kVectors; ++i) {
      hn::StoreU(hn::MulAdd(hn::Reverse2(d, by_imag[i]), signs, by_real[i]), d, sums + i * kLanes);
    }
  }
  if constexpr (kVectors > 1) {
    add_rows_from<kVectors / 2>(rows, stride, count, weights, from, length, out);
  } else {
    add_rows_singly(rows, stride, count, weights, from, length, out);
  }
}

#else

constexpr auto add_rows_from = add_rows_singly;

#endif

void add_rows(const Sample64* rows, std::ptrdiff_t stride, int count, const Sample64* weights,
              int length, Sample64* out) {
  add_rows_from(rows, stride, count, weights, 0, length, out);
}

void phasors(const Value* angles, int length, Value* out) {
  const D d;
  const int lanes = hn::Lanes(d);
  int t = 0;
  for (; t + lanes <= length; t += lanes) {
    auto real = hn::Zero(d), imag = hn::Zero(d);
    hn::LoadInterleaved2(d, reinterpret_cast<const float*>(angles + t), real, imag);
    hn::StoreInterleaved2(hn::Cos(d, real), hn::Sin(d, real), d, reinterpret_cast<float*>(out + t));
  }
  for (; t < length; ++t) out[t] = {std::cos(angles[t].real()), std::sin(angles[t].real())};
}

void add_energy(const Value* signal, int length, float* out) {
  const D d;
  for (int t = 0; t < length; t += hn::Lanes(d)) {
    auto real = hn::Zero(d), imag = hn::Zero(d);
    hn::LoadInterleaved2(d, reinterpret_cast<const float*>(signal + t), real, imag);
    hn::StoreU(hn::MulAdd(real, real, hn::MulAdd(imag, imag, hn::LoadU(d, out + t))), d, out + t);
  }
}

}  // namespace

const SignalKernels* signal_table() {
  static const SignalKernels table{correlate, weigh<false>, weigh<true>, decimate,   interpolate,
                                   multiply,  modulate,     phasors,     add_energy, add_rows};
  return &table;
}

}  // namespace massiveura::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace massiveura {

HWY_EXPORT(signal_table);

const SignalKernels& signal_kernels() { return *HWY_DYNAMIC_DISPATCH(signal_table)(); }

}  // namespace massiveura
#endif
