#include "covariance/path_metric.h"

#include <cmath>
#include <numeric>

#include "common/statistics.h"

namespace massiveura {
namespace {

using namespace rules;

using HeldColumns = std::vector<HeldPower>;  // one a slot

HeldColumns on_columns(const TreeCode& code, const HeldUsers& users) {
  HeldColumns columns;
  for (int slot = 0; slot < code.slots(); ++slot) {
    columns.emplace_back(users, slot, 1 << code.section_bits);
  }
  return columns;
}

// It owns scratch memory, with one entry a slot, so each thread needs its own.
class PathScorer {
 public:
  PathScorer(const TreeCode& code, const Beliefs& beliefs, double users)
      : code_(code), beliefs_(beliefs), log_users_(std::log(users)) {
    const int padded = round_up(code.slots(), kMaxLanes);
    for (auto* ones : {&energy_, &interference_, &antennas_}) ones->assign(padded, 1);
    for (auto* zeros : {&others_, &others_variance_, &trial_, &trial_variance_, &with_, &best_with_,
                        &without_, &nobody_}) {
      zeros->assign(padded, 0);
    }
  }

  // `user` has the power at which it is part of `held`, or none.
  ScoredPath score(const HeldUser& user, const HeldColumns& held) {
    const double typical_excess = gather(user, held);
    weigh_with(0, 0, prior(), without_);
    weigh_with(0, 0, Mixture(), nobody_);
    ScoredPath scored{{user.path}};
    const double prior_odds = -code_.message_bits * M_LN2 - fit(typical_excess, scored.user);

    const double log_erasure = std::log(kErasure);
    weigh_with(scored.user.power, kSpreads[0], prior(), with_);
    bool has_hole = false;
    for (int slot = 0; slot < code_.slots(); ++slot) {
      has_hole |= with_[slot] - nobody_[slot] < log_erasure;
    }
    double doubt = -HUGE_VAL;
    scored.evidence = prior_odds;
    for (int slot = code_.slots() - 1; slot >= 0; --slot) {
      scored.evidence += log_add(best_with_[slot] - nobody_[slot], log_erasure);
      const double gain = log_add(best_with_[slot] - without_[slot], log_erasure);
      scored.metric += has_hole ? -log_add(-gain, log_users_ - code_.section_bits * M_LN2) : gain;
      if (slot > 0 && code_.fresh_bits[slot] > 0) {
        doubt = log_add(doubt, (code_.message_bits - code_.starts[slot]) * M_LN2 - scored.metric);
      }
    }
    const bool one_piece = code_.message_bits == code_.section_bits;
    const double whole = one_piece ? scored.evidence : scored.metric + prior_odds;
    scored.log_odds = -log_add(doubt, -whole - log_users_);
    return scored;
  }

 private:
  const Mixture& prior() const { return beliefs_.prior.mixture; }

  // Returns the median of the energy that neither interference nor other users explain.
  double gather(const HeldUser& user, const HeldColumns& held) {
    std::vector<double> excess;
    excess.reserve(code_.slots());
    for (int slot = 0; slot < code_.slots(); ++slot) {
      const SlotOutput& output = beliefs_.soft->slots[slot];
      const int k = user.path[slot];
      energy_[slot] = output.energy[k];
      interference_[slot] = output.interference[k];
      antennas_[slot] = output.antennas;
      others_[slot] = std::max(held[slot].mean[k] - user.power, 0.0f);
      others_variance_[slot] = std::max(held[slot].variance[k] - user.variance(), 0.0f);
      if (!output.erased) excess.push_back(energy_[slot] - interference_[slot] - others_[slot]);
    }
    return excess.empty() ? 0 : quantile(excess, 0.5);
  }

  // Sets the user's power and spread, and `best_with_`. Returns what the fit costs, in nats.
  double fit(double typical_excess, HeldUser& user) {
    const double least = prior().levels[0] / 2, guess = std::max(typical_excess, least);
    double best_fit = -HUGE_VAL, cost = 0;
    for (std::size_t i = 0; i < std::size(kSpreads); ++i) {
      weigh_with(guess, kSpreads[i], prior(), with_);
      const double power = std::max(refit(), least);
      weigh_with(power, kSpreads[i], prior(), with_);
      const double fit =
          std::accumulate(with_.begin(), with_.begin() + code_.slots(), -kFitCosts[i]);
      if (!(fit > best_fit)) break;
      best_fit = fit;
      cost = kFitCosts[i];
      user.power = power;
      user.spread = kSpreads[i];
      best_with_.swap(with_);
    }
    return cost;
  }

  void weigh_with(double power, double spread, const Mixture& prior, Aligned<float>& out) {
    for (int slot = 0; slot < code_.slots(); ++slot) {
      trial_[slot] = others_[slot] + power;
      trial_variance_[slot] = others_variance_[slot] + power * power * spread * spread;
    }
    column_kernels().weigh({code_.slots(), energy_.data(), interference_.data(), trial_.data(),
                            trial_variance_.data(), antennas_.data(), true},
                           prior, posterior_, nullptr, out.data());
  }

  // The weighted least-squares power, after `weigh_with`.
  double refit() const {
    double sum = 0, weights = 0;
    for (int slot = 0; slot < code_.slots(); ++slot) {
      const double rest = interference_[slot] + posterior_.extra[slot], mean = rest + trial_[slot];
      const double weight = 1 / (mean * mean / antennas_[slot] + trial_variance_[slot]);
      sum += (energy_[slot] - rest - others_[slot]) * weight;
      weights += weight;
    }
    return sum / weights;
  }

  const TreeCode& code_;
  const Beliefs& beliefs_;
  const double log_users_;
  Aligned<float> energy_, interference_, antennas_;
  Aligned<float> others_, others_variance_, trial_, trial_variance_;
  Aligned<float> with_, best_with_, without_, nobody_;  // log likelihoods
  ColumnPosterior posterior_;
};

std::vector<ScoredPath> score_all(const PathScorer& scorer, const HeldUsers& users,
                                  const HeldColumns& held, ThreadPool& pool) {
  std::vector<PathScorer> scorers(pool.size(), scorer);
  std::vector<ScoredPath> scored(users.size());
  pool.run(users.size(),
           [&](int i, int worker) { scored[i] = scorers[worker].score(users[i], held); });
  return scored;
}

}  // namespace

std::vector<ScoredPath> rescore(const TreeCode& code, const Beliefs& beliefs, const HeldUsers& held,
                                double users, ThreadPool& pool) {
  return score_all(PathScorer(code, beliefs, users), held, on_columns(code, held), pool);
}

std::vector<ScoredPath> admit(const TreeCode& code, const Beliefs& beliefs, const HeldUsers& held,
                              const std::vector<Path>& candidates, double users, double bar,
                              ThreadPool& pool) {
  HeldColumns columns = on_columns(code, held);
  PathScorer scorer(code, beliefs, users);
  HeldUsers unheld;
  for (const Path& path : candidates) unheld.push_back({path});
  std::vector<ScoredPath> ranked = score_all(scorer, unheld, columns, pool), admitted;
  remove_where(ranked, [&](const ScoredPath& path) { return !(path.log_odds >= bar); });
  std::stable_sort(ranked.begin(), ranked.end(),
                   [](const ScoredPath& a, const ScoredPath& b) { return a.metric > b.metric; });
  for (const ScoredPath& first : ranked) {
    ScoredPath scored = scorer.score({first.user.path}, columns);
    if (!(scored.log_odds >= bar)) continue;
    for (int slot = 0; slot < code.slots(); ++slot) columns[slot].add(scored.user, slot);
    admitted.push_back(std::move(scored));
  }
  return admitted;
}

}  // namespace massiveura
