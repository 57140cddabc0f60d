// SIMD kernels that run along time, for signals that are stored one antenna after the other.
#pragma once

#include "common/matrix.h"

namespace massiveura {

// Signal k begins at first + k * stride. A stride of 1 or -1 makes them the taps of a filter.
struct Signals {
  const Sample32* first;
  std::ptrdiff_t stride;
  int count;
};

// Nothing need be aligned, and every `length` is a multiple of kSignalStep.
constexpr int kSignalStep = 32, kMostTapPairs = 32;

struct SignalKernels {
  using Value = Sample32;
  // out[k] = sum over t of signal_k[t] conj(replica[t]), for any length
  void (*correlate)(Signals signals, const Value* replica, int length, Value* out);
  // out[t] = sum over k of weights[k] signal_k[t], and the same with +=
  void (*sum_weighted)(Signals signals, const Value* weights, int length, Value* out);
  void (*add_weighted)(Signals signals, const Value* weights, int length, Value* out);
  // out[t] = sum over k < 2 pairs of taps[k] signal[2 t + k]
  void (*decimate)(const Value* signal, const float* taps, int pairs, int length, Value* out);
  // out[2 t + p] = sum over k < pairs of taps[2 k + p] signal[t + k], for p = 0 and 1
  void (*interpolate)(const Value* signal, const float* taps, int pairs, int length, Value* out);
  // out[t] = a[t] b[t]
  void (*multiply)(const Value* a, const Value* b, int length, Value* out);
  // out[t] = scale carrier[t] signal[t], for any length, and also in place. Returns its energy.
  float (*modulate)(Value scale, const Value* carrier, const Value* signal, int length, Value* out);
  // out[t] = exp(j Re angles[t]), for any length
  void (*phasors)(const Value* angles, int length, Value* out);
  // out[t] += |signal[t]|^2
  void (*add_energy)(const Value* signal, int length, float* out);
  // out[t] += sum over k < count of weights[k] rows[k stride + t], for any length
  void (*add_rows)(const Sample64* rows, std::ptrdiff_t stride, int count, const Sample64* weights,
                   int length, Sample64* out);
};

// The kernels for this processor.
const SignalKernels& signal_kernels();

}  // namespace massiveura
