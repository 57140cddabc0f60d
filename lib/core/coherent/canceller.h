// A frame's residual, and the users that have been taken out of it.
// The reference is massiveura/receivers/coherent/canceller.py.
#pragma once

#include <vector>

#include "coherent/user_fit.h"
#include "common/thread_pool.h"
#include "covariance/tree_search.h"

namespace massiveura {

// A user is held while its evidence and its tail odds pass `nats`, and its memory is enough.
struct HoldingBar {
  double nats, memory;
};

class Canceller {
 public:
  // `bank` must outlive it. `samples` has one row a symbol of the frame.
  Canceller(const TreeCode& code, const ColumnBank& bank, const std::vector<float>& amplitudes,
            AntennaRows samples, double crowd_share, int threads);

  const AntennaRows& residual() const { return context_.residual; }
  int slots() const { return static_cast<int>(context_.amplitudes.size()); }
  int columns() const { return context_.bank.size(); }
  const std::vector<FittedUser>& users() const { return users_; }

  std::vector<double> slot_powers() const;
  void set_weights(const std::vector<float>& weights);
  // The weighted sum of the slots' Gram matrices, and the sum of their squared norms.
  std::pair<AntennaRows, double> gram();
  // Multiplies the residual and every channel by an upper triangular `matrix` from the right.
  void transform(const AntennaRows& matrix);

  // Fits each path, and cancels those that pass. Returns the fits of those that did not.
  std::vector<FittedUser> admit(const std::vector<Path>& paths, HoldingBar bar);
  // Fits the users from `first` on again, and puts back those that no longer pass: it returns them.
  std::vector<FittedUser> refit(std::size_t first, bool finds_echoes, HoldingBar bar);

 private:
  // A waveform through the difference of two channels, either of which may be missing.
  struct Term {
    const Sample32* waveform;
    const AntennaRows *put_back, *taken_out;
  };

  void share(int count, const ThreadPool::Job& job);
  void add(const std::vector<Term>& terms);

  FitContext context_;
  std::vector<FittedUser> users_;
  ThreadPool pool_;
  std::vector<UserFitter> fitters_;  // one for each user of a block
};

}  // namespace massiveura
