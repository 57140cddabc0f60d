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

float modulate_singly(Value scale, const Value* carrier, int length, Value* signal) {
  float energy = 0;
  for (int t = 0; t < length; ++t) energy += std::norm(signal[t] *= scale * carrier[t]);
  return energy;
}

#if HWY_TARGET == HWY_SCALAR  // one lane cannot hold a complex number

void correlate(Signals signals, const Value* replica, int length, Value* out) {
  for (int k = 0; k < signals.count; ++k) {
    out[k] = 0;
    for (int t = 0; t < length; ++t) {
      out[k] += signals.first[k * signals.stride + t] * std::conj(replica[t]);
    }
  }
}

void add_weighted(Signals signals, const Value* weights, int length, Value* out) {
  for (int k = 0; k < signals.count; ++k) {
    for (int t = 0; t < length; ++t) out[t] += weights[k] * signals.first[k * signals.stride + t];
  }
}

void filter_phases(const Value* signal, const float* taps, int pairs, int length, Value* out) {
  for (int t = 0; t < length; ++t) {
    out[t] = 0;
    for (int k = 0; k < pairs; ++k) out[t] += taps[2 * k + t % 2] * signal[t + 2 * k];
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
  // A single signal waits on its own sums, so none is left over where that can be helped.
  for (int k = 0, some; k < count; k += some) {
    some = count - k == kAtOnce + 1 ? kAtOnce + 1 : std::min(count - k, kAtOnce);
    correlate_some({first + k * stride, stride, some}, replica, length, out + k);
  }
}

void add_weighted(Signals signals, const Value* weights, int length, Value* out) {
  for (int t = 0; t < length; t += kAtOnce * kValues) {
    V by_real[kAtOnce], by_imag[kAtOnce];
    for (int i = 0; i < kAtOnce; ++i) {
      by_real[i] = load(out + t + i * kValues);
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

void filter_phases(const Value* signal, const float* taps, int pairs, int length, Value* out) {
  constexpr int kVectors = std::min(2 * kAtOnce, kSignalStep / kValues);
  HWY_ALIGN float both[kMostTapPairs][4];
  for (int k = 0; k < pairs; ++k) {
    for (int lane = 0; lane < 4; ++lane) both[k][lane] = taps[2 * k + lane / 2];
  }
  for (int t = 0; t < length; t += kVectors * kValues) {
    V sums[kVectors];
    for (V& sum : sums) sum = hn::Zero(D());
    for (int k = 0; k < pairs; ++k) {
      const V tap = hn::LoadDup128(D(), both[k]);
      for (int i = 0; i < kVectors; ++i) {
        sums[i] = hn::MulAdd(load(signal + t + 2 * k + i * kValues), tap, sums[i]);
      }
    }
    for (int i = 0; i < kVectors; ++i) store(sums[i], out + t + i * kValues);
  }
}

void multiply(const Value* a, const Value* b, int length, Value* out) {
  for (int t = 0; t < length; t += kValues) {
    const V factor = load(b + t);
    store(product(load(a + t), hn::DupEven(factor), hn::DupOdd(factor)), out + t);
  }
}

float modulate(Value scale, const Value* carrier, int length, Value* signal) {
  const V real = splat(scale.real()), imag = splat(scale.imag());
  V energy = hn::Zero(D());
  const int whole = length / kValues * kValues;
  for (int t = 0; t < whole; t += kValues) {
    const V factor = product(load(carrier + t), real, imag);
    const V result = product(load(signal + t), hn::DupEven(factor), hn::DupOdd(factor));
    store(result, signal + t);
    energy = hn::MulAdd(result, result, energy);
  }
  return sum_of(energy) + modulate_singly(scale, carrier + whole, length - whole, signal + whole);
}

#endif

void add_phases(const Value* signal, int length, Value* out) {
  // The compiler vectorises this for each instruction set.
  for (int t = 0; t < length; t += kSignalStep) {
    Value sums[kSignalStep];
    for (int i = 0; i < kSignalStep; ++i) sums[i] = signal[2 * (t + i)] + signal[2 * (t + i) + 1];
    std::copy_n(sums, kSignalStep, out + t);
  }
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
  static const SignalKernels table{correlate, add_weighted, filter_phases, add_phases,
                                   multiply,  modulate,     phasors,       add_energy};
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
