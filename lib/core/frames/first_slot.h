// The search for a frame's first slot; radio/frames/first_slot.py has the method.
#pragma once

#include "covariance/tree_search.h"

namespace massiveura {

// The largest sum of (slots, columns) `scores` along a path, by a beam of each slot's `widths`.
float best_path_score(const float* scores, const TreeCode& code, const std::vector<int>& widths);

}  // namespace massiveura
