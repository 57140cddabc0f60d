#include "frontend/polyphase.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frontend/polyphase.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace massiveura::HWY_NAMESPACE {

// The sum of taps[i] * signal[i]: the even lanes collect I and the odd ones Q.
HWY_INLINE Sample32 filter_once(const float* doubled_taps, const Sample32* signal, int taps) {
  const float* parts = reinterpret_cast<const float*>(signal);
#if HWY_TARGET == HWY_SCALAR
  Sample32 total = 0;
  for (int i = 0; i < 2 * taps; i += 2) total += doubled_taps[i] * Sample32(parts[i], parts[i + 1]);
  return total;
#else
  const D d;
  const int lanes = hn::Lanes(d);
  auto one = hn::Zero(d), other = hn::Zero(d);
  for (int i = 0; i < 2 * taps; i += 2 * lanes) {
    const int j = i + lanes;
    one = hn::MulAdd(hn::LoadU(d, doubled_taps + i), hn::LoadU(d, parts + i), one);
    other = hn::MulAdd(hn::LoadU(d, doubled_taps + j), hn::LoadU(d, parts + j), other);
  }
  const auto sum = hn::Add(one, other);
  return {sum_of(hn::OddEven(hn::Zero(d), sum)), sum_of(hn::OddEven(sum, hn::Zero(d)))};
#endif
}

// Four antennas fill a vector, so they need no sums across lanes, and no copy of their own.
constexpr int kGroup = 4, kOutputsAtOnce = 8;

// Filters one group of antennas at kOutputsAtOnce places. With kOneRow, all have the same taps.
template <bool kOneRow>
void filter_group(const float* const* signals, std::size_t pitch, const float* const* rows,
                  int taps, float* sums) {
  const hn::CappedTag<float, 2 * kGroup> d;
  for (int lane = 0; lane < 2 * kGroup; lane += hn::Lanes(d)) {
    hn::Vec<decltype(d)> totals[kOutputsAtOnce];
    for (auto& total : totals) total = hn::Zero(d);
    for (std::size_t i = 0, at = lane; i < 2u * taps; i += 2, at += pitch) {
      for (int k = 0; k < kOutputsAtOnce; ++k) {
        const auto tap = hn::Set(d, rows[kOneRow ? 0 : k][i]);
        totals[k] = hn::MulAdd(tap, hn::LoadU(d, signals[k] + at), totals[k]);
      }
    }
    for (int k = 0; k < kOutputsAtOnce; ++k) hn::StoreU(totals[k], d, sums + k * 2 * kGroup + lane);
  }
}

void filter_groups(const Sample32* samples, std::size_t antennas, const FilterBank& bank,
                   const std::size_t* starts, const float* const* all_rows, std::size_t outputs,
                   Sample32* out) {
  for (std::size_t first = 0; first < outputs; first += kOutputsAtOnce) {
    const std::size_t count = std::min<std::size_t>(kOutputsAtOnce, outputs - first);
    for (std::size_t group = 0; group < antennas; group += kGroup) {
      const float *signals[kOutputsAtOnce], *rows[kOutputsAtOnce];
      for (std::size_t k = 0; k < kOutputsAtOnce; ++k) {
        const std::size_t output = first + std::min(k, count - 1);
        signals[k] = reinterpret_cast<const float*>(samples + starts[output] * antennas + group);
        rows[k] = all_rows[output];
      }
      Sample32 sums[kOutputsAtOnce][kGroup];
      (bank.phases == 1 ? filter_group<true> : filter_group<false>)(signals, 2 * antennas, rows,
                                                                    bank.taps,
                                                                    reinterpret_cast<float*>(sums));
      for (int m = 0; m < kGroup; ++m) {
        for (std::size_t k = 0; k < count; ++k) out[(group + m) * outputs + first + k] = sums[k][m];
      }
    }
  }
}

void filter_antennas(const Sample32* samples, std::size_t length, std::size_t antennas,
                     const Sample32* oscillator, const FilterBank& bank, const std::int64_t* ticks,
                     std::size_t outputs, Sample32* out) {
  std::vector<std::size_t> starts(outputs);
  std::vector<const float*> rows(outputs);
  for (std::size_t k = 0; k < outputs; ++k) {
    starts[k] = ticks[k] / bank.phases;
    rows[k] = bank.doubled_taps + ticks[k] % bank.phases * 2 * bank.taps;
  }
  if (antennas % kGroup == 0) {
    std::vector<Sample32> tuned(oscillator ? length * antennas : 0);
    for (std::size_t t = 0; oscillator && t < length; ++t) {
      for (std::size_t i = t * antennas; i < (t + 1) * antennas; ++i) {
        tuned[i] = samples[i] * oscillator[t];
      }
    }
    const Sample32* input = oscillator ? tuned.data() : samples;
    return filter_groups(input, antennas, bank, starts.data(), rows.data(), outputs, out);
  }
  std::vector<Sample32> signal(length);
  for (std::size_t m = 0; m < antennas; ++m, out += outputs) {
    for (std::size_t t = 0; t < length; ++t) signal[t] = samples[t * antennas + m];
    if (oscillator) {
      for (std::size_t t = 0; t < length; ++t) signal[t] *= oscillator[t];
    }
    for (std::size_t k = 0; k < outputs; ++k) {
      out[k] = filter_once(rows[k], signal.data() + starts[k], bank.taps);
    }
  }
}

}  // namespace massiveura::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace massiveura {

HWY_EXPORT(filter_antennas);

void polyphase(const Sample32* samples, std::size_t length, std::size_t antennas,
               const Sample32* oscillator, const FilterBank& bank, const std::int64_t* ticks,
               std::size_t outputs, Sample32* out) {
  HWY_DYNAMIC_DISPATCH(filter_antennas)
  (samples, length, antennas, oscillator, bank, ticks, outputs, out);
}

}  // namespace massiveura
#endif
