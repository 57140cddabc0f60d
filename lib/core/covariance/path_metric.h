// How well paths fit the soft output, beside the users that are already held.
// The reference is massiveura/receivers/covariance/path_metric.py.
#pragma once

#include "covariance/tree_search.h"
#include "detectors/beliefs.h"

namespace massiveura {

struct ScoredPath {
  HeldUser user;
  double log_odds = 0;  // against a path that is pieced together from other users' columns
  double evidence = 0;  // against nobody being there, before the number of users is counted
  double metric = 0;    // the log likelihood ratio of the whole path, which ranks rivals
};

// Scores each held user beside all the others. `users` is the expected number in the frame.
std::vector<ScoredPath> rescore(const TreeCode& code, const Beliefs& beliefs, const HeldUsers& held,
                                double users, ThreadPool& pool);

// The candidates whose log odds reach `bar`, best first, each beside those before it and `held`.
std::vector<ScoredPath> admit(const TreeCode& code, const Beliefs& beliefs, const HeldUsers& held,
                              const std::vector<Path>& candidates, double users, double bar,
                              ThreadPool& pool);

}  // namespace massiveura
