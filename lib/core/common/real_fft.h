// FFTW's real transforms of one size, in single or double precision.
#pragma once

#include <fftw3.h>

#include <complex>
#include <mutex>
#include <type_traits>

#include "common/matrix.h"

namespace massiveura {

// Any number of threads may run one of these, each on its own aligned arrays. A spectrum has
// size / 2 + 1 bins.
template <typename T>
class RealFft {
 public:
  explicit RealFft(int size) {
    // Other users of FFTW in this process, such as GNU Radio, share its planner.
    static std::once_flag once;
    std::call_once(once, kSingle ? fftwf_make_planner_thread_safe : fftw_make_planner_thread_safe);
    Aligned<T> signal(size);
    Aligned<std::complex<T>> spectrum(size / 2 + 1);
    // Measured plans take seconds to make, and would round differently from run to run.
    if constexpr (kSingle) {
      forward_ = fftwf_plan_dft_r2c_1d(size, signal.data(), bins(spectrum), FFTW_ESTIMATE);
      backward_ = fftwf_plan_dft_c2r_1d(size, bins(spectrum), signal.data(), FFTW_ESTIMATE);
    } else {
      forward_ = fftw_plan_dft_r2c_1d(size, signal.data(), bins(spectrum), FFTW_ESTIMATE);
      backward_ = fftw_plan_dft_c2r_1d(size, bins(spectrum), signal.data(), FFTW_ESTIMATE);
    }
  }

  ~RealFft() {
    for (Plan plan : {forward_, backward_}) {
      if constexpr (kSingle) {
        fftwf_destroy_plan(plan);
      } else {
        fftw_destroy_plan(plan);
      }
    }
  }

  RealFft(const RealFft&) = delete;
  RealFft& operator=(const RealFft&) = delete;

  void forward(Aligned<T>& signal, Aligned<std::complex<T>>& spectrum) const {
    if constexpr (kSingle) {
      fftwf_execute_dft_r2c(forward_, signal.data(), bins(spectrum));
    } else {
      fftw_execute_dft_r2c(forward_, signal.data(), bins(spectrum));
    }
  }

  // Not normalised; destroys the spectrum.
  void backward(Aligned<std::complex<T>>& spectrum, Aligned<T>& signal) const {
    if constexpr (kSingle) {
      fftwf_execute_dft_c2r(backward_, bins(spectrum), signal.data());
    } else {
      fftw_execute_dft_c2r(backward_, bins(spectrum), signal.data());
    }
  }

 private:
  static constexpr bool kSingle = std::is_same_v<T, float>;
  using Plan = std::conditional_t<kSingle, fftwf_plan, fftw_plan>;
  using Bin = T[2];

  static Bin* bins(Aligned<std::complex<T>>& spectrum) {
    return reinterpret_cast<Bin*>(spectrum.data());
  }

  Plan forward_, backward_;
};

}  // namespace massiveura
