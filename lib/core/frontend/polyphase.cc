#include "frontend/polyphase.h"

#include <cstring>

#include "common/signal_kernels.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "frontend/polyphase.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace massiveura::HWY_NAMESPACE {

// Where each output's samples start, and its taps.
struct Windows {
  Windows(const FilterBank& bank, const std::int64_t* ticks, std::size_t outputs)
      : starts(outputs), rows(outputs) {
    for (std::size_t k = 0; k < outputs; ++k) {
      starts[k] = ticks[k] / bank.phases;
      rows[k] = bank.doubled_taps + ticks[k] % bank.phases * 2 * bank.taps;
    }
  }
  std::vector<std::size_t> starts;
  std::vector<const float*> rows;
};

// The value at time t and antenna m is at first[t * along + m * across].
template <typename Value>
struct Strided {
  Value* first;
  std::size_t along, across;
};

#if HWY_TARGET != HWY_SCALAR
// Stores the sum of the even lanes, and that of the odd ones.
template <class Tag>
HWY_INLINE void store_folded(Tag d, hn::Vec<Tag> lanes, float* out) {
  if constexpr (hn::MaxLanes(Tag()) == 2) {
    hn::StoreU(lanes, d, out);
  } else {
    const hn::Half<Tag> half;
    store_folded(half, hn::Add(hn::LowerHalf(half, lanes), hn::UpperHalf(half, lanes)), out);
  }
}
#endif

// One output of kCount signals that lie `pitch` apart: the even lanes collect I and the odd ones Q.
template <int kCount>
HWY_INLINE void filter_once(const float* doubled_taps, int taps, const Sample32* signals,
                            std::size_t pitch, Sample32* out, std::size_t out_pitch) {
#if HWY_TARGET == HWY_SCALAR
  for (int m = 0; m < kCount; ++m) {
    Sample32 total = 0;
    for (int i = 0; i < taps; ++i) total += doubled_taps[2 * i] * signals[m * pitch + i];
    out[m * out_pitch] = total;
  }
#else
  const D d;
  V sums[kCount][2];
  for (auto& pair : sums) pair[0] = pair[1] = hn::Zero(d);
  for (std::size_t i = 0; i < 2u * taps; i += 2 * hn::Lanes(d)) {
    for (int half = 0; half < 2; ++half) {
      const std::size_t at = i + half * hn::Lanes(d);
      const V some = hn::LoadU(d, doubled_taps + at);
      for (int m = 0; m < kCount; ++m) {
        const float* parts = reinterpret_cast<const float*>(signals + m * pitch);
        sums[m][half] = hn::MulAdd(some, hn::LoadU(d, parts + at), sums[m][half]);
      }
    }
  }
  for (int m = 0; m < kCount; ++m) {
    store_folded(d, hn::Add(sums[m][0], sums[m][1]), reinterpret_cast<float*>(out + m * out_pitch));
  }
#endif
}

// Filters along time, kCount antennas at once, as they share the loads of the taps.
template <int kCount = 4>
void filter_along(Strided<const Sample32> in, std::size_t length, std::size_t antennas,
                  const Sample32* oscillator, int taps, const Windows& windows,
                  Strided<Sample32> out) {
  std::vector<Sample32> signals(antennas < kCount ? 0 : kCount * length);
  for (; antennas >= kCount; antennas -= kCount, out.first += kCount * out.across) {
    for (int m = 0; m < kCount; ++m, in.first += in.across) {
      Sample32* signal = &signals[m * length];
      if (in.along == 1) std::copy_n(in.first, length, signal);
      for (std::size_t t = 0; in.along > 1 && t < length; ++t) signal[t] = in.first[t * in.along];
      if (oscillator)
        signal_kernels().modulate(1, oscillator, signal, static_cast<int>(length), signal);
    }
    for (std::size_t k = 0; k < windows.rows.size(); ++k) {
      filter_once<kCount>(windows.rows[k], taps, &signals[windows.starts[k]], length,
                          out.first + k * out.along, out.across);
    }
  }
  if constexpr (kCount > 1) filter_along<1>(in, length, antennas, oscillator, taps, windows, out);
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
                   const Windows& windows, Sample32* out) {
  const auto& [starts, all_rows] = windows;
  const std::size_t outputs = starts.size();
  // In runs of outputs, since the antennas' rows may all compete for one set of the cache.
  constexpr std::size_t kRun = 8 * kOutputsAtOnce;
  const auto filter = bank.phases == 1 ? filter_group<true> : filter_group<false>;
  for (std::size_t run = 0; run < outputs; run += kRun) {
    for (std::size_t group = 0; group < antennas; group += kGroup) {
      for (std::size_t first = run; first < std::min(run + kRun, outputs);
           first += kOutputsAtOnce) {
        const std::size_t count = std::min<std::size_t>(kOutputsAtOnce, outputs - first);
        const float *signals[kOutputsAtOnce], *rows[kOutputsAtOnce];
        for (std::size_t k = 0; k < kOutputsAtOnce; ++k) {
          const std::size_t output = first + std::min(k, count - 1);
          signals[k] = reinterpret_cast<const float*>(samples + starts[output] * antennas + group);
          rows[k] = all_rows[output];
        }
        float sums[kOutputsAtOnce][2 * kGroup];
        filter(signals, 2 * antennas, rows, bank.taps, sums[0]);
        for (int m = 0; m < kGroup; ++m) {
          float* row = reinterpret_cast<float*>(out + (group + m) * outputs + first);
          for (std::size_t k = 0; k < count; ++k)
            std::memcpy(row + 2 * k, &sums[k][2 * m], sizeof(Sample32));
        }
      }
    }
  }
}

void filter_antennas(const Sample32* samples, std::size_t length, std::size_t antennas,
                     const Sample32* oscillator, const FilterBank& bank, const std::int64_t* ticks,
                     std::size_t outputs, Sample32* out) {
  const Windows windows(bank, ticks, outputs);
  if (antennas % kGroup) {
    return filter_along({samples, antennas, 1}, length, antennas, oscillator, bank.taps, windows,
                        {out, 1, outputs});
  }
  std::vector<Sample32> tuned(oscillator ? length * antennas : 0);
  for (std::size_t t = 0; oscillator && t < length; ++t) {
    for (std::size_t i = t * antennas; i < (t + 1) * antennas; ++i) {
      tuned[i] = samples[i] * oscillator[t];
    }
  }
  filter_groups(oscillator ? tuned.data() : samples, antennas, bank, windows, out);
}

void filter_rows(const Sample32* samples, std::size_t length, std::size_t antennas,
                 const Sample32* oscillator, const FilterBank& bank, const std::int64_t* ticks,
                 std::size_t outputs, Sample32* out) {
  filter_along({samples, 1, length}, length, antennas, oscillator, bank.taps,
               {bank, ticks, outputs}, {out, antennas, 1});
}

}  // namespace massiveura::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace massiveura {

HWY_EXPORT(filter_antennas);
HWY_EXPORT(filter_rows);

void polyphase(const Sample32* samples, std::size_t length, std::size_t antennas,
               const Sample32* oscillator, const FilterBank& bank, const std::int64_t* ticks,
               std::size_t outputs, Sample32* out) {
  HWY_DYNAMIC_DISPATCH(filter_antennas)
  (samples, length, antennas, oscillator, bank, ticks, outputs, out);
}

void polyphase_of_rows(const Sample32* samples, std::size_t length, std::size_t antennas,
                       const Sample32* oscillator, const FilterBank& bank,
                       const std::int64_t* ticks, std::size_t outputs, Sample32* out) {
  HWY_DYNAMIC_DISPATCH(filter_rows)
  (samples, length, antennas, oscillator, bank, ticks, outputs, out);
}

}  // namespace massiveura
#endif
