#include "verdict.h"

#include <cmath>
#include <numeric>

#include "statistics.h"

namespace massiveura {
namespace {

constexpr double kLog2 = 0.6931471805599453;
constexpr double kLogErasure = -6.907755278982137;
constexpr double kFitPenalty = 2.5;
constexpr double kSpreads[] = {0.04, 0.2, 0.5};
constexpr double kSpreadPenalty = 2;

}  // namespace

Judge::Judge(const TreeCode& code, const Beliefs& beliefs)
    : code_(code), beliefs_(beliefs), others_(code.slots()) {
  others_.antennas.assign(others_.energy.size(), 1);
  for (auto* scores : {&with_, &best_with_, &without_, &nobody_})
    scores->resize(others_.energy.size());
}

void Judge::weigh_with(double power, double spread, const Mixture& prior, std::vector<float>& out) {
  for (int slot = 0; slot < code_.slots(); ++slot) {
    trial_.held[slot] = others_.held[slot] + power;
    trial_.held_variance[slot] = others_.held_variance[slot] + power * power * spread * spread;
  }
  column_kernels().weigh(trial_, prior, posterior_, nullptr, out.data());
}

double Judge::refit(double power, double spread) const {
  double sum = 0, weights = 0;
  for (int slot = 0; slot < code_.slots(); ++slot) {
    const double rest = others_.interference[slot] + others_.held[slot] + posterior_.extra[slot];
    const double variance = (rest + power) * (rest + power) / others_.antennas[slot] +
                            others_.held_variance[slot] + power * power * spread * spread;
    sum += (others_.energy[slot] - rest) / variance;
    weights += 1 / variance;
  }
  return sum / weights;
}

Message Judge::judge(const Path& path, double users, const Message* held) {
  const int slots = code_.slots();
  const float own = held ? held->power : 0, own_spread = held ? own * held->spread : 0;
  std::vector<double> excess;
  for (int slot = 0; slot < slots; ++slot) {
    const ColumnEvidence& evidence = beliefs_.slots[slot].evidence;
    const int k = path[slot];
    others_.energy[slot] = evidence.energy[k];
    others_.interference[slot] = evidence.interference[k];
    others_.held[slot] = std::max(evidence.held[k] - own, 0.0f);
    others_.held_variance[slot] =
        std::max(evidence.held_variance[k] - own_spread * own_spread, 0.0f);
    others_.antennas[slot] = evidence.antennas[0];
    if (beliefs_.slots[slot].erased) continue;
    excess.push_back(evidence.energy[k] - evidence.interference[k] - others_.held[slot]);
  }
  trial_ = others_;
  const Mixture& prior = beliefs_.prior();
  weigh_with(0, 0, prior, without_);
  weigh_with(0, 0, Mixture(), nobody_);

  const double least = prior.levels[0] / 2;
  const double guess = excess.empty() ? least : std::max(quantile(excess, 0.5), least);
  Message message{path};
  double best_fit = -HUGE_VAL, penalty = 0;
  for (const double spread : kSpreads) {
    weigh_with(guess, spread, prior, with_);
    const double power = std::max(refit(guess, spread), least);
    weigh_with(power, spread, prior, with_);
    const double cost = kFitPenalty + (spread > kSpreads[0] ? kSpreadPenalty : 0);
    const double fit = std::accumulate(with_.begin(), with_.begin() + slots, -cost);
    if (!(fit > best_fit)) break;
    best_fit = fit;
    penalty = cost;
    message.power = power;
    message.spread = spread;
    best_with_.swap(with_);
  }

  const double prior_odds = -code_.message_bits * kLog2 - penalty;
  double suffix = 0, doubt = -HUGE_VAL;
  message.evidence = prior_odds;
  for (int slot = slots - 1; slot >= 0; --slot) {
    message.evidence += log_add(best_with_[slot] - nobody_[slot], kLogErasure);
    suffix += log_add(best_with_[slot] - without_[slot], kLogErasure);
    if (slot > 0 && code_.fresh_bits[slot] > 0) {
      doubt = log_add(doubt, (code_.message_bits - code_.starts[slot]) * kLog2 - suffix);
    }
  }
  // Where the first column is the whole message, no other message can lend it columns.
  const bool one_piece = code_.message_bits == code_.section_bits;
  const double whole = one_piece ? message.evidence : suffix + prior_odds;
  message.score = suffix;
  message.log_odds = -log_add(doubt, -whole - std::log(users));
  return message;
}

}  // namespace massiveura
