// Removal of steady tones.
// The reference is massiveura/radio/frontend/tones.py.
#pragma once

#include "common/matrix.h"

namespace massiveura {

// Antennas x time samples, and which of their times are held.
struct Stretch {
  Sample32* samples;
  const bool* held;
  int antennas, length;
};

// `spectrum_size` is a multiple of 64, and no less than the length.
void remove_tones(Stretch stretch, int spectrum_size, int most, bool is_thorough);

}  // namespace massiveura
