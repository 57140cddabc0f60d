// The users that a receiver takes as decoded, and the power that they put on each column.
// The reference is massiveura/detectors/held.py.
#pragma once

#include <vector>

#include "common/matrix.h"

namespace massiveura {

using Path = std::vector<int>;  // one column a slot

struct HeldUser {
  Path path;
  float power = 0;
  float spread = 0;

  float variance() const { return power * spread * power * spread; }
};

using HeldUsers = std::vector<HeldUser>;

// What the users hold of each column of one slot, padded for the kernels.
struct HeldPower {
  HeldPower(const HeldUsers& users, int slot, int size)
      : mean(round_up(size, kMaxLanes)), variance(mean.size()) {
    for (const HeldUser& user : users) add(user, slot);
  }

  void add(const HeldUser& user, int slot) {
    mean[user.path[slot]] += user.power;
    variance[user.path[slot]] += user.variance();
  }

  Aligned<float> mean, variance;
};

}  // namespace massiveura
