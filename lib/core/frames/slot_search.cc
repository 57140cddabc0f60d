#include "frames/slot_search.h"

#include <cstdlib>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frames/slot_search.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace massiveura::HWY_NAMESPACE {

constexpr int kProductsAtOnce = 1 << 16;  // derived: half a megabyte, which stays in the cache

void lag_products(const Matrix<float>& signal, int count, int length, Matrix<float>& products) {
  const D d;
  const int lanes = hn::Lanes(d);
  for (int t = 0; t < count; t += lanes) {
    for (int lag = 1; lag < std::min(length, count - t); ++lag) {
      auto rr = hn::Zero(d), ii = hn::Zero(d), ir = hn::Zero(d), ri = hn::Zero(d);
      for (int m = 0; m < signal.rows(); ++m) {
        const float *real = signal.real(m) + t, *imag = signal.imag(m) + t;
        const auto late_real = hn::LoadU(d, real + lag), late_imag = hn::LoadU(d, imag + lag);
        const auto early_real = hn::LoadU(d, real), early_imag = hn::LoadU(d, imag);
        rr = hn::MulAdd(late_real, early_real, rr);
        ii = hn::MulAdd(late_imag, early_imag, ii);
        ir = hn::MulAdd(late_imag, early_real, ir);
        ri = hn::MulAdd(late_real, early_imag, ri);
      }
      hn::StoreU(hn::Add(rr, ii), d, products.real(lag) + t);
      hn::StoreU(hn::Sub(ir, ri), d, products.imag(lag) + t);
    }
  }
}

void add_term(const Matrix<float>& products, const SpacingTerm& term, int slots, int length,
              Matrix<float>& sums) {
  const D d;
  const int lanes = hn::Lanes(d), other_lag = std::abs(term.other_lag);
  const float* one_real = products.real(term.lag) + term.time;
  const float* one_imag = products.imag(term.lag) + term.time;
  const float* other_real = products.real(other_lag) + term.other_time;
  const float* other_imag = products.imag(other_lag) + term.other_time;
  float* sum_real = sums.real(term.lag + term.other_lag);
  float* sum_imag = sums.imag(term.lag + term.other_lag);
  const auto sign = splat(term.other_lag < 0 ? -1.0f : 1.0f);
  const auto cosine = splat(term.weight.real()), sine = splat(term.weight.imag());
  for (int t = 0; t < length; t += lanes) {
    auto rr = hn::Zero(d), ii = hn::Zero(d), ir = hn::Zero(d), ri = hn::Zero(d);
    for (int at = t; at < slots * length; at += length) {
      const auto a = hn::LoadU(d, one_real + at), b = hn::LoadU(d, one_imag + at);
      const auto c = hn::LoadU(d, other_real + at), e = hn::LoadU(d, other_imag + at);
      rr = hn::MulAdd(a, c, rr);
      ii = hn::MulAdd(b, e, ii);
      ir = hn::MulAdd(b, c, ir);
      ri = hn::MulAdd(a, e, ri);
    }
    const auto real = hn::NegMulAdd(sign, ii, rr), imag = hn::MulAdd(sign, ri, ir);
    const auto old_real = hn::LoadU(d, sum_real + t), old_imag = hn::LoadU(d, sum_imag + t);
    hn::StoreU(hn::NegMulAdd(sine, imag, hn::MulAdd(cosine, real, old_real)), d, sum_real + t);
    hn::StoreU(hn::MulAdd(sine, real, hn::MulAdd(cosine, imag, old_imag)), d, sum_imag + t);
  }
}

void sum_terms(const Sample32* symbols, int slots, int length, std::size_t antennas,
               const std::vector<SpacingTerm>& terms, Sample32* out) {
  const int group = std::clamp(kProductsAtOnce / (length * length) - 1, 1, slots);
  const int width = (group + 1) * length + kMaxLanes;  // a vector may run over a row's end
  Matrix<float> signal(antennas, width), products(length, width), sums(2 * length, length);
  for (int first = 0; first < slots; first += group) {
    const int some = std::min(group, slots - first), count = (some + 1) * length;
    const Sample32* from = symbols + antennas * first * length;
    for (std::size_t m = 0; m < antennas; ++m) {
      for (int t = 0; t < count; ++t) signal.set(m, t, from[t * antennas + m]);
    }
    lag_products(signal, count, length, products);
    for (const SpacingTerm& term : terms) add_term(products, term, some, length, sums);
  }
  for (int lag = 0; lag < 2 * length; ++lag) {
    for (int t = 0; t < length; ++t) *out++ = sums.at(lag, t);
  }
}

}  // namespace massiveura::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace massiveura {

HWY_EXPORT(sum_terms);

void spacing_sums(const Sample32* symbols, int slots, int length, std::size_t antennas,
                  const std::vector<SpacingTerm>& terms, Sample32* out) {
  HWY_DYNAMIC_DISPATCH(sum_terms)(symbols, slots, length, antennas, terms, out);
}

}  // namespace massiveura
#endif
