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

// The weights of an oversampled transform over the slots, as bins x slots.
std::vector<Sample32> periodogram_phases(int slots);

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
  std::vector<Sample32> phases = periodogram_phases(static_cast<int>(amplitudes.size()));
};

// Fits one user at a time, in three stages, so that several can share each slot while it is cached.
class UserFitter {
 public:
  explicit UserFitter(const FitContext& context);

  // `user` must last until `finish`.
  void begin(const FittedUser& user);
  // Correlates a slot of the residual with the user. Several threads may take a slot each.
  void correlate(int slot);
  // Returns the better fit, once every slot is correlated.
  FittedUser finish();

 private:
  void prepare_taps();
  double step(bool is_first, FittedUser& better);
  double energy_of(const FittedUser& user) const;
  void load_symbols(const std::vector<int>& columns);
  void shape(FittedUser& user);
  void turn_by(double turn, Sample32* waveform);
  void observe(int tap, const AntennaRows* held, double held_share, double turn);
  double periodogram_peak(bool anywhere);
  double slope_within_slots(const AntennaRows* held);
  double fit_ray(int tap, const AntennaRows* held, double turn, const FadingModel& model, Ray& ray,
                 FittedUser& user);
  double delay_step(const AntennaRows* held, double turn, const AntennaRows& channel);
  void judge(const FadingModel& model, FittedUser& user) const;

  const FitContext& context_;
  const RowKernels& kernels_ = row_kernels();
  const int slots_, slot_length_, length_;
  const FittedUser* user_ = nullptr;  // which is `guess_` for a new one
  FittedUser guess_;
  bool keeps_shape_ = false, finds_echoes_ = false;
  std::vector<int> shifts_;  // of the echoes
  FadingFilter filter_;
  Aligned<Sample32> symbols_, carrier_, ramp_;
  std::vector<float> times_;  // from a slot's middle, in slots; each stands twice, for I and Q
  std::vector<float> gains_, norms_;
  std::vector<double> energies_;
  AntennaRows taps_;  // waveforms, one a row
  int tap_count_ = 0;
  AntennaRows correlations_, outputs_, sums_, weighted_;
};

}  // namespace massiveura
