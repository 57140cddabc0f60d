// SIMD kernels that run along time, for signals that are stored one antenna after the other.
#pragma once

#include <complex>
#include <cstddef>

namespace massiveura {

// Signal k begins at first + k * stride. A stride of 1 or -1 makes them the taps of a filter.
struct Signals {
  const std::complex<float>* first;
  std::ptrdiff_t stride;
  int count;
};

// Nothing need be aligned, and every `length` is a multiple of kSignalStep.
constexpr int kSignalStep = 32;

struct SignalKernels {
  using Value = std::complex<float>;
  // out[k] = sum over t of signal_k[t] conj(replica[t])
  void (*correlate)(Signals signals, const Value* replica, int length, Value* out);
  // out[t] += sum over k of weights[k] signal_k[t]
  void (*add_weighted)(Signals signals, const Value* weights, int length, Value* out);
  // out[t] = scale a[t] b[t], where out may be a or b
  void (*multiply)(const Value* a, const Value* b, Value scale, int length, Value* out);
  // out[t] += |signal[t]|^2
  void (*add_energy)(const Value* signal, int length, float* out);
};

// The kernels for this processor.
const SignalKernels& signal_kernels();

}  // namespace massiveura
