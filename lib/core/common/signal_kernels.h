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
  // out[k] = sum over t of signal_k[t] conj(replica[t])
  void (*correlate)(Signals signals, const Value* replica, int length, Value* out);
  // out[t] += sum over k of weights[k] signal_k[t]
  void (*add_weighted)(Signals signals, const Value* weights, int length, Value* out);
  // out[t] = sum over k < pairs of taps[2 k + t % 2] signal[t + 2 k]: both phases of a real filter
  void (*filter_phases)(const Value* signal, const float* taps, int pairs, int length, Value* out);
  // out[t] = signal[2 t] + signal[2 t + 1], where out may be signal
  void (*add_phases)(const Value* signal, int length, Value* out);
  // out[t] = a[t] b[t]
  void (*multiply)(const Value* a, const Value* b, int length, Value* out);
  // signal[t] *= scale carrier[t], for any length. Returns the energy of the result.
  float (*modulate)(Value scale, const Value* carrier, int length, Value* signal);
  // out[t] = exp(j Re angles[t]), for any length
  void (*phasors)(const Value* angles, int length, Value* out);
  // out[t] += |signal[t]|^2
  void (*add_energy)(const Value* signal, int length, float* out);
};

// The kernels for this processor.
const SignalKernels& signal_kernels();

}  // namespace massiveura
