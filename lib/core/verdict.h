// How well one path fits the evidence, beside the messages that are already held.
// The reference, which explains it, is massiveura/receivers/covariance/verdict.py.
#pragma once

#include "beliefs.h"
#include "tree_search.h"

namespace massiveura {

struct Message {
  Path path;
  double power = 0;
  double spread = 0;    // of that power from slot to slot, relative to it
  double log_odds = 0;  // against a path that is pieced together from other users' columns
  double evidence = 0;  // against nobody being there, before the number of users is counted
  double score = 0;     // the log likelihood ratio of the whole path, which ranks rivals
};

// It owns scratch memory, so each thread needs its own.
class Judge {
 public:
  Judge(const TreeCode& code, const Beliefs& beliefs);

  // `users` is the expected number in the frame. `held` is the same path as it is held, if it is.
  Message judge(const Path& path, double users, const Message* held = nullptr);

 private:
  void weigh_with(double power, double spread, const Mixture& prior, std::vector<float>& out);
  double refit(double power, double spread) const;

  const TreeCode& code_;
  const Beliefs& beliefs_;
  ColumnEvidence others_, trial_;
  ColumnPosterior posterior_;
  std::vector<float> with_, best_with_, without_, nobody_;
};

}  // namespace massiveura
