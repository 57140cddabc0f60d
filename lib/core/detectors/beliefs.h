// What a receiver believes of the columns of some slots, under a prior that it learns from them.
// The reference is massiveura/detectors/beliefs.py.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "common/thread_pool.h"
#include "detectors/soft_output.h"

namespace massiveura {

struct PowerPrior {
  std::optional<double> user_power;
  int first_index = 0;
  Mixture mixture;
};

struct Beliefs {
  double users(double least_nats = 0, double least_power = 0) const;
  double weakest_power() const;

  std::shared_ptr<const SoftOutput> soft;
  std::vector<ColumnPosterior> posteriors;  // one a slot
  double active_share = 0;
  PowerPrior prior;
};

Beliefs learn(std::shared_ptr<const SoftOutput> soft, const HeldUsers& held, PowerPrior prior,
              ThreadPool& pool);

PowerPrior with_known_gains(const PowerPrior& prior, const std::vector<double>& gains);

}  // namespace massiveura
