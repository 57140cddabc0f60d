// The search for a frame's first slot; radio/frames/first_slot.py has the method.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace massiveura {

// How the tree code lets a path go on in one slot: with any of 2^fresh_bits neighbouring columns.
// Setting fresh bit b (0 is the lowest) flips toggles[b * slots + s] in slot s's parity.
struct SlotBranching {
  int fresh_bits;
  std::vector<std::int32_t> toggles;
};

// The largest sum of (slots, columns) `scores` along a path, by a beam of `width` paths.
float best_path_score(const float* scores, std::size_t columns,
                      const std::vector<SlotBranching>& code, std::size_t width);

}  // namespace massiveura
