// What a receiver believes of the columns of some slots, under a prior that it learns from them.
// The reference is massiveura/detectors/beliefs.py.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "common/thread_pool.h"
#include "detectors/soft_output.h"

namespace massiveura {

// A histogram of powers, on the grid user_power * 2^(index / 3).
struct PowerPrior {
  std::optional<double> user_power;
  int first_index = 0;
  Mixture mixture;  // empty before anything is learned
};

struct Beliefs {
  // The expected number of users a slot that are not held, and have at least this many nats and
  // this much power.
  double users(double least_nats = 0, double least_power = 0) const;
  // The power of the weakest users that are clearly there.
  double weakest_power() const;

  std::shared_ptr<const SoftOutput> soft;
  std::vector<ColumnPosterior> posteriors;  // one a slot
  double active_share = 0;                  // of the prior behind the posteriors
  PowerPrior prior;                         // as learned from them
};

// One step of expectation-maximisation: the posteriors under `prior`, and a better prior.
Beliefs learn(std::shared_ptr<const SoftOutput> soft, const HeldUsers& held, PowerPrior prior,
              ThreadPool& pool);

// The prior under which a column's power is its gain (or somewhat less) or nothing.
PowerPrior with_known_gains(const PowerPrior& prior, const std::vector<double>& gains);

}  // namespace massiveura
