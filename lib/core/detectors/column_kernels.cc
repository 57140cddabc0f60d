#include "detectors/column_kernels.h"

#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detectors/column_kernels.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"
#include "hwy/contrib/math/math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace massiveura::HWY_NAMESPACE {
using namespace rules;

using Integers = hn::RebindToSigned<D>;

constexpr float kMostExponent = 20;        // derived: and sums of them clear of overflow
constexpr float kNegligibleExponent = -7;  // derived: an error of 1e-3 in a probability
constexpr int kMantissaBits = 23;          // derived: IEEE 754
constexpr float kLog2 = 0.69314718f;

// r - 1 - log r, to 1e-4 of itself even near r = 1. With r = 2^e (1 + f) and 1 + f within a factor
// of sqrt(2) of 1, that is r - (1 + f) - e log 2 + f^2 P(f). P is the minimax fit of degree 4.
HWY_INLINE V deviance(V ratio) {
  const auto bits = hn::BitCast(Integers(), ratio);
  const auto octaves =
      hn::ShiftRight<kMantissaBits>(hn::Sub(bits, hn::BitCast(Integers(), splat(0.70710678f))));
  const V mantissa = hn::BitCast(D(), hn::Sub(bits, hn::ShiftLeft<kMantissaBits>(octaves)));
  const V f = hn::Sub(mantissa, splat(1)), square = hn::Mul(f, f);
  const V low = hn::MulAdd(f, splat(-0.33287996f), splat(0.49996951f));
  const V high = hn::MulAdd(square, splat(0.14585081f),
                            hn::MulAdd(f, splat(-0.21768918f), splat(0.25271805f)));
  const V whole =
      hn::NegMulAdd(hn::ConvertTo(D(), octaves), splat(kLog2), hn::Sub(ratio, mantissa));
  return hn::MulAdd(square, hn::MulAdd(square, high, low), whole);
}

// exp x to 1e-4 of itself, for |x| < 80, as 2^n P(f). P is the minimax fit of degree 3.
HWY_INLINE V exponential(V x) {
  const V octaves = hn::Mul(x, splat(1 / kLog2));
  const V rounder = splat(3 << (kMantissaBits - 1));  // a sum with this has n in its lowest bits
  const V rounded = hn::Add(octaves, rounder), f = hn::Sub(octaves, hn::Sub(rounded, rounder));
  const auto whole = hn::BitCast(Integers(), rounded);
  const V fraction =
      hn::MulAdd(hn::Mul(f, f), hn::MulAdd(f, splat(0.055171376f), splat(0.24261121f)),
                 hn::MulAdd(f, splat(0.69326103f), splat(0.99992807f)));
  return hn::BitCast(
      D(), hn::Add(hn::BitCast(Integers(), fraction), hn::ShiftLeft<kMantissaBits>(whole)));
}

HWY_INLINE V reciprocal_root(V value) {
  const V guess = hn::ApproximateReciprocalSqrt(value);  // then one Newton step
  return hn::Mul(guess,
                 hn::NegMulAdd(hn::Mul(splat(0.5f), value), hn::Mul(guess, guess), splat(1.5f)));
}

// The Gamma density of an energy whose mean is itself uncertain is height * exp(-misfit).
// `scatter` is the relative variance of an energy whose mean is certain: 1 / antennas. `doubt` gets
// the part of the variance that is due to the mean. GCC would copy a struct of these in halves.
HWY_INLINE void fit_gamma(V energy, V mean, V variance, V scatter, V& height, V& misfit, V& doubt) {
  const V scale = hn::Div(splat(1), mean);
  const V relative = hn::Mul(hn::Mul(variance, scale), scale);
  height = reciprocal_root(hn::Add(scatter, relative));
  const V shape = hn::Mul(height, height);
  misfit = hn::Mul(shape, deviance(hn::Mul(energy, scale)));
  doubt = hn::Mul(shape, relative);
}

HWY_INLINE V weight(V height, V exponent) {
  return hn::Mul(height,
                 exponential(hn::Clamp(exponent, splat(kLeastExponent), splat(kMostExponent))));
}

void weigh(const ColumnEvidence& evidence, const Mixture& prior, ColumnPosterior& posterior,
           double* counts, float* log_marginal) {
  const D d;
  const int levels = static_cast<int>(prior.levels.size());
  const float idle_share = 1 - std::accumulate(prior.shares.begin(), prior.shares.end(), 0.0f);
  posterior.extra.resize(round_up(evidence.count, kMaxLanes));
  posterior.activity.resize(posterior.extra.size());
  V exponents[kMaxLevels], means[kMaxLevels], weights[kMaxLevels], totals[kMaxLevels];
  for (int level = 0; level < levels; ++level) totals[level] = hn::Zero(d);

  for (int k = 0; k < evidence.count; k += hn::Lanes(d)) {
    const V energy = hn::Load(d, &evidence.energy[k]);
    const V base = hn::Add(hn::Load(d, &evidence.interference[k]), hn::Load(d, &evidence.held[k]));
    const V base_variance = hn::Load(d, &evidence.held_variance[k]);
    const V antennas =
        evidence.antennas_vary ? hn::Load(d, &evidence.antennas[k]) : splat(evidence.antennas[0]);
    const V scatter = hn::Div(splat(1), antennas);
    const V gain = prior.gains.empty() ? splat(1) : hn::Load(d, &prior.gains[k]);
    const V unexplained = hn::Sub(energy, base);
    // No level fits an energy above them all, so the highest level stands in for it.
    const V top = levels ? hn::MulAdd(gain, splat(prior.levels.back()), base) : energy;
    const V fitted = hn::Min(energy, top);

    V idle_height, idle_misfit, doubt;
    fit_gamma(fitted, base, base_variance, scatter, idle_height, idle_misfit, doubt);
    // Misfits count from the least one: the idle one for a low energy, and else about zero.
    const V least = levels ? hn::IfThenElseZero(hn::Lt(energy, base), idle_misfit) : idle_misfit;
    const V negligible = hn::Sub(least, splat(kNegligibleExponent));
    // Two short loops overlap better in the processor than one long chain.
    int used = 0;
    while (used < levels) {
      const V power = hn::Mul(gain, splat(prior.levels[used]));
      const V spread = hn::Mul(power, splat(kLevelSpread));
      V height, misfit;
      fit_gamma(fitted, hn::Add(base, power), hn::MulAdd(spread, spread, base_variance), scatter,
                height, misfit, doubt);
      weights[used] = hn::Mul(height, splat(prior.shares[used]));
      exponents[used] = hn::Sub(least, misfit);
      means[used++] = hn::MulAdd(doubt, hn::Sub(unexplained, power), power);
      if (hn::AllTrue(d, hn::And(hn::Gt(misfit, negligible), hn::Gt(power, unexplained)))) break;
    }
    V active = hn::Zero(d), extra = hn::Zero(d);
    for (int level = 0; level < used; ++level) {
      const V own = weight(weights[level], exponents[level]);
      weights[level] = own;
      active = hn::Add(active, own);
      extra = hn::MulAdd(own, hn::Max(means[level], hn::Zero(d)), extra);
    }

    const V marginal =
        hn::MulAdd(weight(idle_height, hn::Sub(least, idle_misfit)), splat(idle_share), active);
    const V scale =
        hn::IfThenElseZero(hn::FirstN(d, evidence.count - k), hn::Div(splat(1), marginal));
    hn::Store(hn::Mul(extra, scale), d, &posterior.extra[k]);
    hn::Store(hn::Mul(active, scale), d, &posterior.activity[k]);
    if (log_marginal) hn::StoreU(hn::Sub(hn::Log(d, marginal), least), d, log_marginal + k);
    for (int level = 0; level < used; ++level) {
      totals[level] = hn::MulAdd(weights[level], scale, totals[level]);
    }
  }
  for (int level = 0; counts && level < levels; ++level) counts[level] = sum_of(totals[level]);
}

IdleScatter idle_scatter(const ColumnEvidence& evidence) {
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

StepTotals move_powers(const ColumnEvidence& evidence, const ColumnPosterior& posterior,
                       const PowerStep& settings, const float* powers, float* moved) {
  const D d;
  const V one = splat(1), unscale = splat(settings.unscale), trust = splat(settings.trust);
  V shift = hn::Zero(d), change = shift;
  for (int k = 0; k < evidence.count; k += hn::Lanes(d)) {
    const V power = hn::Load(d, powers + k);
    const V interference = hn::Mul(hn::Load(d, &evidence.interference[k]), splat(settings.unbias));
    const V q = hn::Div(one, hn::Add(interference, power)), exposure = hn::Mul(interference, q);
    const V held = hn::Mul(hn::Load(d, &evidence.held[k]), unscale);
    const V extra = hn::Mul(hn::Load(d, &posterior.extra[k]), unscale);
    const V weight = hn::MulAdd(hn::Sub(one, trust), hn::Load(d, &posterior.activity[k]), trust);
    const V target = hn::MulAdd(extra, weight, held);
    const V damped = hn::MulAdd(splat(settings.damping), hn::Sub(target, power), power);
    const auto stays = hn::Gt(hn::Mul(damped, q), splat(settings.least_load));
    const V kept = hn::IfThenElseZero(stays, damped);
    hn::Store(kept, d, moved + k);

    const V step = hn::Mul(q, hn::Sub(kept, power)), left = hn::Div(one, hn::Add(one, step));
    const V ratio = hn::Mul(hn::Mul(hn::Load(d, &evidence.energy[k]), unscale), q);
    const V taken = hn::Mul(hn::Mul(step, left), hn::MulSub(ratio, hn::Add(one, left), one));
    shift = hn::MulAdd(taken, exposure, shift);
    change = hn::MulAdd(step, step, change);
  }
  return {sum_of(shift), sum_of(change)};
}

const ColumnKernels* column_table() {
  static const ColumnKernels table{weigh, idle_scatter, move_powers};
  return &table;
}

}  // namespace massiveura::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace massiveura {

HWY_EXPORT(column_table);

const ColumnKernels& column_kernels() { return *HWY_DYNAMIC_DISPATCH(column_table)(); }

}  // namespace massiveura
#endif
