// FFTW's complex transforms of one size, in single precision.
#pragma once

#include <fftw3.h>

#include <complex>
#include <mutex>

#include "common/matrix.h"

namespace massiveura {

// Any number of threads may run one of these, each on its own arrays, which must be aligned as
// `Aligned` is and must not overlap. Neither direction is normalised.
class ComplexFft {
 public:
  using Value = std::complex<float>;

  explicit ComplexFft(int size) {
    // Other users of FFTW in this process, such as GNU Radio, share its planner.
    static std::once_flag once;
    std::call_once(once, fftwf_make_planner_thread_safe);
    Aligned<Value> in(size), out(size);
    // Measured plans would round differently from run to run.
    forward_ = fftwf_plan_dft_1d(size, raw(in.data()), raw(out.data()), -1, FFTW_ESTIMATE);
    backward_ = fftwf_plan_dft_1d(size, raw(in.data()), raw(out.data()), 1, FFTW_ESTIMATE);
  }
  ~ComplexFft() {
    fftwf_destroy_plan(forward_);
    fftwf_destroy_plan(backward_);
  }
  ComplexFft(const ComplexFft&) = delete;
  ComplexFft& operator=(const ComplexFft&) = delete;

  void forward(Value* in, Value* out) const { fftwf_execute_dft(forward_, raw(in), raw(out)); }
  void backward(Value* in, Value* out) const { fftwf_execute_dft(backward_, raw(in), raw(out)); }

 private:
  static fftwf_complex* raw(Value* values) { return reinterpret_cast<fftwf_complex*>(values); }

  fftwf_plan forward_, backward_;
};

}  // namespace massiveura
