#include "column_kernels.h"

#include <numeric>

#include "simd_targets.h"

// Highway compiles the rest of this file once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "column_kernels.cc"
// clang-format off
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
#include <hwy/contrib/math/math-inl.h>
// clang-format on

HWY_BEFORE_NAMESPACE();
namespace massiveura {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using D = hn::CappedTag<float, kMaxLanes>;
using V = hn::Vec<D>;

constexpr float kLeastExponent = -40;  // keeps the weights clear of slow denormal numbers
constexpr float kNegligibleExponent = -7;

HWY_INLINE V splat(float value) { return hn::Set(D(), value); }
HWY_INLINE float sum_of(V lanes) { return hn::GetLane(hn::SumOfLanes(D(), lanes)); }
HWY_INLINE V deviance(V ratio) { return hn::Sub(hn::Sub(ratio, splat(1)), hn::Log(D(), ratio)); }

HWY_INLINE V reciprocal_root(V value) {
  const V guess = hn::ApproximateReciprocalSqrt(value);  // then one Newton step
  return hn::Mul(guess,
                 hn::NegMulAdd(hn::Mul(splat(0.5f), value), hn::Mul(guess, guess), splat(1.5f)));
}

// The Gamma density of an energy, height * exp(exponent), where its mean is itself uncertain.
struct Fit {
  V height, exponent;
  V doubt;  // the part of the variance that is due to the mean

  // GCC compiles implicit constructors for the wrong instruction set on ARM.
  HWY_INLINE Fit() {}
  HWY_INLINE Fit(V height, V exponent, V doubt)
      : height(height), exponent(exponent), doubt(doubt) {}
};

// `scatter` is the relative variance of an energy whose mean is certain: 1 / antennas.
HWY_INLINE Fit fit(V energy, V mean, V variance, V scatter) {
  const V scale = hn::Div(splat(1), mean);
  const V relative = hn::Mul(hn::Mul(variance, scale), scale);
  const V height = reciprocal_root(hn::Add(scatter, relative)), shape = hn::Mul(height, height);
  return {height, hn::Neg(hn::Mul(shape, deviance(hn::Mul(energy, scale)))),
          hn::Mul(shape, relative)};
}

HWY_INLINE V weight(const Fit& fit, V shift, float share) {
  const V exponent = hn::Clamp(hn::Sub(fit.exponent, shift), splat(kLeastExponent), splat(20));
  return hn::Mul(hn::Mul(splat(share), fit.height), hn::Exp(D(), exponent));
}

void weigh(const ColumnEvidence& evidence, const Mixture& prior, ColumnPosterior& posterior,
           double* counts, float* log_marginal) {
  const D d;
  const int levels = static_cast<int>(prior.levels.size());
  const float idle_share = 1 - std::accumulate(prior.shares.begin(), prior.shares.end(), 0.0f);
  posterior.extra.resize(evidence.energy.size());
  posterior.activity.resize(evidence.energy.size());
  Fit fits[kMaxLevels];
  V means[kMaxLevels], weights[kMaxLevels], totals[kMaxLevels];
  for (int level = 0; level < levels; ++level) totals[level] = hn::Zero(d);

  for (int k = 0; k < evidence.count; k += hn::Lanes(d)) {
    const V energy = hn::Load(d, &evidence.energy[k]);
    const V base = hn::Add(hn::Load(d, &evidence.interference[k]), hn::Load(d, &evidence.held[k]));
    const V base_variance = hn::Load(d, &evidence.held_variance[k]);
    const V antennas = evidence.antennas.size() == 1 ? splat(evidence.antennas[0])
                                                     : hn::Load(d, &evidence.antennas[k]);
    const V scatter = hn::Div(splat(1), antennas);
    const V gain = prior.gains.empty() ? splat(1) : hn::Load(d, &prior.gains[k]);
    const V unexplained = hn::Sub(energy, base);
    // No level fits an energy above them all, so the highest level stands in for it.
    const V top = levels ? hn::MulAdd(gain, splat(prior.levels.back()), base) : energy;
    const V fitted = hn::Min(energy, top);

    const Fit idle = fit(fitted, base, base_variance, scatter);
    // Exponents count from the best one: the idle one for a low energy, and else about zero.
    const V shift =
        levels ? hn::IfThenElseZero(hn::Lt(energy, base), idle.exponent) : idle.exponent;
    // Two short loops overlap better in the processor than one long chain.
    int used = 0;
    while (used < levels) {
      const V power = hn::Mul(gain, splat(prior.levels[used]));
      const V spread = hn::Mul(power, splat(kLevelSpread));
      const V variance = hn::MulAdd(spread, spread, base_variance);
      const Fit level = fits[used] = fit(fitted, hn::Add(base, power), variance, scatter);
      means[used++] = hn::MulAdd(level.doubt, hn::Sub(unexplained, power), power);
      const auto negligible = hn::Lt(level.exponent, hn::Add(shift, splat(kNegligibleExponent)));
      if (hn::AllTrue(d, hn::And(negligible, hn::Gt(power, unexplained)))) break;
    }
    V active = hn::Zero(d), extra = hn::Zero(d);
    for (int level = 0; level < used; ++level) {
      weights[level] = weight(fits[level], shift, prior.shares[level]);
      active = hn::Add(active, weights[level]);
      extra = hn::MulAdd(weights[level], hn::Max(means[level], hn::Zero(d)), extra);
    }

    const V marginal = hn::Add(active, weight(idle, shift, idle_share));
    const V scale =
        hn::IfThenElseZero(hn::FirstN(d, evidence.count - k), hn::Div(splat(1), marginal));
    hn::Store(hn::Mul(extra, scale), d, &posterior.extra[k]);
    hn::Store(hn::Mul(active, scale), d, &posterior.activity[k]);
    if (log_marginal) hn::StoreU(hn::Add(hn::Log(d, marginal), shift), d, log_marginal + k);
    for (int level = 0; level < used; ++level) {
      totals[level] = hn::MulAdd(weights[level], scale, totals[level]);
    }
  }
  for (int level = 0; counts && level < levels; ++level) counts[level] = sum_of(totals[level]);
}

Survey survey(const ColumnEvidence& evidence) {
  const D d;
  V deviances = hn::Zero(d), peak = hn::Zero(d);
  double count = 0;
  for (int k = 0; k < evidence.count; k += hn::Lanes(d)) {
    const V energy = hn::Load(d, &evidence.energy[k]), held = hn::Load(d, &evidence.held[k]);
    const V interference = hn::Load(d, &evidence.interference[k]);
    const auto low = hn::And(hn::Lt(energy, interference), hn::Eq(held, hn::Zero(d)));
    deviances =
        hn::Add(deviances, hn::IfThenElseZero(low, deviance(hn::Div(energy, interference))));
    count += hn::CountTrue(d, low);
    peak = hn::Max(peak, hn::Sub(energy, interference));
  }
  return {sum_of(deviances), count, hn::GetLane(hn::MaxOfLanes(d, peak))};
}

const ColumnKernels* column_table() {
  static const ColumnKernels table{weigh, survey};
  return &table;
}

}  // namespace HWY_NAMESPACE
}  // namespace massiveura
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace massiveura {

HWY_EXPORT(column_table);

const ColumnKernels& column_kernels() { return *HWY_DYNAMIC_DISPATCH(column_table)(); }

}  // namespace massiveura
#endif
