// One user's carrier, delay, echoes and channel, fitted to what the others leave of a frame.
// The reference is massiveura/receivers/coherent/user_fit.py.
#pragma once

#include <vector>

#include "air/column_bank.h"
#include "coherent/fading_filter.h"

namespace massiveura {

// The user's waveform, `shift` symbols late, through one channel vector a slot.
struct Ray {
  int shift = 0;
  AntennaRows channel;
};

struct FittedUser {
  std::vector<int> columns;
  double turn = 0, delay = 0;
  std::vector<Ray> rays;  // the direct one first; none before the first fit
  double memory = 1, snr = 0, uncertainty = 0, dimensions = 0, evidence = 0, tail_odds = 0;
  double probed_snr = 0;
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
};

// A sum of waveforms, each through its own channel, to be added to the residual.
class SignalTerms {
 public:
  void clear() { count_ = 0; }
  void add(const Sample32* waveform, int length, const AntennaRows& channel, float sign);
  void add_to(AntennaRows& residual, int slot, int slot_length) const;

 private:
  int count_ = 0, length_ = 0, slots_ = 0;
  std::vector<Sample32> waveforms_;
  AntennaRows channels_;
};

// It owns scratch memory, so each thread needs its own.
class UserFitter {
 public:
  explicit UserFitter(const FitContext& context);

  // Returns the better fit. `change` is set to what cancelled `user` so far.
  FittedUser fit(const FittedUser& user, SignalTerms& change);
  // Adds what cancels the user that was last fitted.
  void cancel(const FittedUser& fitted, SignalTerms& change);

 private:
  void load_symbols(const std::vector<int>& columns);
  void shape(double turn, double delay, bool with_slopes);
  void correlate(const std::vector<int>& shifts);
  void observe(int tap, const AntennaRows* held, double held_share, double turn);
  double periodogram_peak(bool is_new);
  double slope_within_slots();
  double fit_ray(int tap, const AntennaRows* held, double turn, const FadingModel& model, Ray& ray,
                 FittedUser& user);
  double delay_step(const AntennaRows* held, double turn, const AntennaRows& channel);
  void judge(const FadingModel& model, FittedUser& user) const;
  const Sample32* waveform(int shift) const;

  const FitContext& context_;
  const RowKernels& kernels_ = row_kernels();
  const int slots_, slot_length_, length_, pitch_;
  FadingFilter filter_;
  Aligned<Sample32> symbols_, carrier_, direct_, taps_;
  std::vector<Sample32> phases_;  // of the periodogram: bins x slots
  std::vector<float> times_;      // from a slot's middle, in slots; each stands twice, for I and Q
  std::vector<float> gains_, norms_;
  std::vector<double> energies_;
  int tap_count_ = 0;
  AntennaRows correlations_, outputs_, sums_, weighted_;
};

}  // namespace massiveura
