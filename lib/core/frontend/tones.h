// Removal of steady tones.
// The reference, which explains it, is massiveura/radio/frontend/tones.py.
#pragma once

#include <complex>

namespace massiveura {

// Antennas x time samples, and which of their times are held.
struct Stretch {
  std::complex<float>* samples;
  const bool* held;
  int antennas, length;
};

// `spectrum_size` is a multiple of 64, and no less than the length.
void remove_tones(Stretch stretch, int spectrum_size, int most, bool is_thorough);

}  // namespace massiveura
