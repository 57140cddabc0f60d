// What a receiver believes of the columns of some slots, under a prior that it learns from them.
// The reference, which explains it, is massiveura/detectors/beliefs.py.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "column_kernels.h"
#include "thread_pool.h"

namespace massiveura {

// Evidence is kept within these, in units of the mean received power.
constexpr double kLeastEvidence = 1e-14, kMostEvidence = 1e9;
constexpr double kFewestAntennas = 0.25;  // effective ones

inline float bounded_evidence(double value) {
  return static_cast<float>(std::min(std::max(kLeastEvidence, value), kMostEvidence));
}

class Beliefs {
 public:
  struct Slot {
    ColumnEvidence evidence;
    ColumnPosterior posterior;
    double typical_interference = kMostEvidence;
    double peak = 0;
    bool erased = true;
  };

  // Powers are in units of the mean received power.
  Beliefs(int slots, int size, std::optional<double> user_power, int threads);

  // From now on, a column's power is its gain (or somewhat less) or nothing.
  void know_gains(const std::vector<double>& gains);

  // To be called once a slot's energy and interference are written. Fewer antennas are counted if
  // the idle columns scatter more than they should.
  void observe(int slot, double typical_interference, double antennas);
  // One step of expectation-maximisation: the posteriors under the prior, then a better prior.
  void weigh();
  // The expected number of users a slot that are not held, and have at least this many nats and
  // this much power.
  double users(double least_evidence = 0, double least_power = 0) const;
  // The power of the weakest users that are clearly there.
  double weakest_power() const;

  int size() const { return size_; }
  ThreadPool& pool() const { return *pool_; }  // for all work on these slots
  const Mixture& prior() const { return prior_; }
  double active_share() const { return active_share_; }  // of the prior behind the posteriors

  std::vector<Slot> slots;

 private:
  double level(int index) const;
  double level_index(double power) const;
  double power_for(double evidence) const;
  void place_levels();

  int size_;
  std::unique_ptr<ThreadPool> pool_;
  std::optional<double> user_power_;
  Mixture prior_;
  int first_level_ = 0;
  double active_share_ = 0;
};

}  // namespace massiveura
