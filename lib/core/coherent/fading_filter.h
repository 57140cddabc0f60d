// Kalman filtering and smoothing of one ray's channel over the slots of a frame.
// The reference is massiveura/receivers/coherent/fading.py.
#pragma once

#include <vector>

#include "common/antenna_rows.h"

namespace massiveura {

struct FadingModel {
  double variance = 0, memory = 1;
  double log_ratio = 0;         // against noise alone
  std::vector<double> by_slot;  // the terms of that sum
};

// Outputs are one row a slot: gains[s] * channel[s] + noise of unit variance.
class FadingFilter {
 public:
  explicit FadingFilter(int antennas) : work_(1, antennas) {}

  // Whether `outputs` show a steady channel or extra energy: a cheap test before `select`.
  bool is_promising(const AntennaRows& outputs, const std::vector<double>& energies,
                    const std::vector<float>& gains);
  // The likeliest model of `outputs`, whose rows have these `energies`.
  FadingModel select(const AntennaRows& outputs, const std::vector<double>& energies,
                     const std::vector<float>& gains);
  // Writes the channel's posterior means, and returns its posterior variances.
  std::vector<double> smooth(const AntennaRows& outputs, const std::vector<float>& gains,
                             const FadingModel& model, AntennaRows& channel);

 private:
  struct Moments {
    double weight, coherent, excess, slots;
  };

  Moments measure(const AntennaRows& outputs, const std::vector<double>& energies,
                  const std::vector<float>& gains);
  void weigh(const AntennaRows& outputs, const std::vector<double>& energies,
             const std::vector<float>& gains, FadingModel& model);

  const RowKernels& kernels_ = row_kernels();
  AntennaRows work_;
};

}  // namespace massiveura
