// One user's carrier, delay, echoes and channel, fitted to what the others leave of a frame.
// The reference is massiveura/receivers/coherent/user_fit.py.
#pragma once

#include <memory>
#include <vector>

#include "air/column_bank.h"
#include "coherent/fading_filter.h"

namespace massiveura {

// The user's waveform, `shift` symbols late, through one channel vector a slot.
struct Ray {
  int shift = 0;
  bool is_steady = false;  // all those vectors are equal
  AntennaRows channel;
};

struct FittedUser {
  std::vector<int> columns;
  double turn = 0, delay = 0;
  std::vector<Ray> rays;  // the direct one first; none before the first fit
  // The symbols at that turn and delay, between zeros. Fits that keep both share them.
  std::shared_ptr<const Sample32[]> shaped;
  double memory = 1, snr = 0, uncertainty = 0, dimensions = 0, evidence = 0, tail_odds = 0;
  double probed_snr = 0, shape_error = 0;

  const Sample32* waveform(int shift) const;
};

// What every fit of a frame reads.
struct FitContext {
  const ColumnBank& bank;
  std::vector<float> amplitudes;  // of each slot, as sent
  std::vector<int> fresh_bits;
  double crowd_share;
  AntennaRows residual;
  std::vector<float> weights;  // of each slot: 1 / its noise variance
  double free_share = 1;       // of the frame's dimensions, which no fit has used up
  bool finds_echoes = false;
};

// It owns scratch memory, so each thread needs its own.
class UserFitter {
 public:
  explicit UserFitter(const FitContext& context);

  FittedUser fit(const FittedUser& user);

 private:
  double step(const FittedUser& user, bool is_first, bool keeps_shape, bool finds_echoes,
              FittedUser& better);
  double energy_of(const FittedUser& user) const;
  void load_symbols(const std::vector<int>& columns);
  void shape(FittedUser& user);
  void turn_by(double turn, Sample32* waveform);
  void correlate(const FittedUser& user, bool with_slope, const std::vector<int>& shifts);
  void observe(int tap, const AntennaRows* held, double held_share, double turn);
  double periodogram_peak(bool anywhere);
  double slope_within_slots(const AntennaRows* held);
  double fit_ray(int tap, const AntennaRows* held, double turn, const FadingModel& model, Ray& ray,
                 FittedUser& user);
  double delay_step(const AntennaRows* held, double turn, const AntennaRows& channel);
  void judge(const FadingModel& model, FittedUser& user) const;

  const FitContext& context_;
  const RowKernels& kernels_ = row_kernels();
  const int slots_, slot_length_, length_, pitch_;
  FadingFilter filter_;
  Aligned<Sample32> symbols_, carrier_, ramp_, taps_;
  std::vector<Sample32> phases_;  // of the periodogram: bins x slots
  std::vector<float> times_;      // from a slot's middle, in slots; each stands twice, for I and Q
  std::vector<float> gains_, norms_;
  std::vector<double> energies_;
  int tap_count_ = 0;
  AntennaRows correlations_, outputs_, sums_, weighted_;
};

}  // namespace massiveura
