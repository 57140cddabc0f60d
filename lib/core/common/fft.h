// FFTW's transforms of one size, which are not normalised. Any number of threads may run one, each
// on its own arrays, which must be aligned as `Aligned` is and must not overlap.
#pragma once

#include <fftw3.h>

#include <mutex>
#include <type_traits>
#include <utility>

#include "common/matrix.h"

namespace massiveura {

template <typename T>
class FftPlans {
 protected:
  // Measured plans take seconds to make, and would round differently from run to run.
  static constexpr unsigned kPlanning = FFTW_ESTIMATE;

  FftPlans() {
    // Other users of FFTW in this process, such as GNU Radio, share its planner.
    static std::once_flag once;
    std::call_once(once, pick(fftwf_make_planner_thread_safe, fftw_make_planner_thread_safe));
  }
  FftPlans(const FftPlans&) = delete;
  FftPlans& operator=(const FftPlans&) = delete;
  ~FftPlans() {
    for (auto plan : {forward_, backward_}) pick(fftwf_destroy_plan, fftw_destroy_plan)(plan);
  }

  // The version of one of FFTW's functions that has the precision T.
  template <typename ForFloat, typename ForDouble>
  static auto pick(ForFloat* for_float, ForDouble* for_double) {
    return std::get<std::is_same_v<T, double>>(std::pair{for_float, for_double});
  }
  static auto raw(std::complex<T>* values) { return reinterpret_cast<T(*)[2]>(values); }

  std::conditional_t<std::is_same_v<T, float>, fftwf_plan, fftw_plan> forward_{}, backward_{};
};

class ComplexFft : FftPlans<float> {
 public:
  explicit ComplexFft(int size) {
    Aligned<Sample32> in(size), out(size);
    forward_ = fftwf_plan_dft_1d(size, raw(in.data()), raw(out.data()), -1, kPlanning);
    backward_ = fftwf_plan_dft_1d(size, raw(in.data()), raw(out.data()), 1, kPlanning);
  }

  void forward(Sample32* in, Sample32* out) const {
    fftwf_execute_dft(forward_, raw(in), raw(out));
  }
  void backward(Sample32* in, Sample32* out) const {
    fftwf_execute_dft(backward_, raw(in), raw(out));
  }
};

// A spectrum has size / 2 + 1 bins.
template <typename T>
class RealFft : FftPlans<T> {
  using Base = FftPlans<T>;
  using Base::forward_, Base::backward_, Base::kPlanning, Base::pick, Base::raw;

 public:
  explicit RealFft(int size) {
    Aligned<T> signal(size);
    Aligned<std::complex<T>> spectrum(size / 2 + 1);
    const auto bins = raw(spectrum.data());
    forward_ =
        pick(fftwf_plan_dft_r2c_1d, fftw_plan_dft_r2c_1d)(size, signal.data(), bins, kPlanning);
    backward_ =
        pick(fftwf_plan_dft_c2r_1d, fftw_plan_dft_c2r_1d)(size, bins, signal.data(), kPlanning);
  }

  void forward(T* signal, std::complex<T>* spectrum) const {
    pick(fftwf_execute_dft_r2c, fftw_execute_dft_r2c)(forward_, signal, raw(spectrum));
  }
  // Destroys the spectrum.
  void backward(std::complex<T>* spectrum, T* signal) const {
    pick(fftwf_execute_dft_c2r, fftw_execute_dft_c2r)(backward_, raw(spectrum), signal);
  }
};

}  // namespace massiveura
