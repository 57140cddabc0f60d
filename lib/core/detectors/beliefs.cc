#include "detectors/beliefs.h"

#include <cmath>
#include <numeric>

#include "common/statistics.h"

namespace massiveura {
namespace {

using namespace rules;

double total(const std::vector<float>& shares) {
  return std::accumulate(shares.begin(), shares.end(), 0.0);
}

std::vector<float> limited(std::vector<float> shares) {
  const double factor = std::min(1.0, kMostActive / total(shares));
  for (float& share : shares) share *= factor;
  return shares;
}

double detection_nats(int size) { return std::log(size + kSpareColumns); }

PowerPrior regridded(const PowerPrior& prior, const SoftOutput& soft) {
  const double anchor = prior.user_power.value_or(1);
  const double least =
      bounded_evidence(std::max(soft.power_for(kFaintestNats * detection_nats(soft.size())),
                                prior.user_power.value_or(0) / kBelowUserPower));
  double most = 2 * least;
  for (const SlotOutput& slot : soft.slots) most = std::max(most, slot.peak);
  const auto index_of = [&](double power) -> int {
    return std::ceil(kLevelsAnOctave * std::log2(power / anchor));
  };
  const int last = index_of(most), first = std::max(index_of(least), last + 1 - kMaxLevels);

  const std::vector<float>& old = prior.mixture.shares;
  PowerPrior result{prior.user_power, first, {}};
  for (int index = first; index <= last; ++index) {
    const int before = index - prior.first_index;
    const bool known = before >= 0 && before < static_cast<int>(old.size());
    result.mixture.shares.push_back(known ? old[before] : kFirstUsers / soft.size());
    result.mixture.levels.push_back(anchor * std::exp2(double(index) / kLevelsAnOctave));
  }
  return result;
}

}  // namespace

Beliefs learn(std::shared_ptr<const SoftOutput> soft, const HeldUsers& held, PowerPrior prior,
              ThreadPool& pool) {
  if (prior.mixture.gains.empty()) prior = regridded(prior, *soft);
  std::vector<float>& shares = prior.mixture.shares;
  shares = limited(shares);
  const double active_share = total(shares);

  const std::size_t slots = soft->slots.size(), levels = shares.size();
  const int size = soft->size();
  std::vector<ColumnPosterior> posteriors(slots);
  std::vector<double> counts(slots * levels);
  pool.run(slots, [&](int slot, int) {
    column_kernels().weigh(soft->slots[slot].beside(HeldPower(held, slot, size)), prior.mixture,
                           posteriors[slot], &counts[slot * levels], nullptr);
  });
  for (std::size_t level = 0; level < levels; ++level) {
    double share = 0;
    for (std::size_t slot = 0; slot < slots; ++slot) share += counts[slot * levels + level];
    share /= double(slots) * size;
    share *= std::sqrt(std::clamp(share / shares[level], 1 / kLongestStride, kLongestStride));
    shares[level] = std::max(share, kLeastShare);
  }
  shares = limited(shares);
  return {std::move(soft), std::move(posteriors), active_share, std::move(prior)};
}

PowerPrior with_known_gains(const PowerPrior& prior, const std::vector<double>& gains) {
  const int size = static_cast<int>(gains.size());
  Mixture mixture;
  mixture.gains.resize(round_up(size, kMaxLanes));
  for (int k = 0; k < size; ++k) mixture.gains[k] = std::min(gains[k], kMostEvidence);
  for (int index = 1 - kKnownGainLevels; index <= 0; ++index) {
    mixture.levels.push_back(std::exp2(double(index) / kLevelsAnOctave));
    mixture.shares.push_back(index ? kOffGainUsers / size : total(prior.mixture.shares));
  }
  return {prior.user_power, 0, std::move(mixture)};
}

double Beliefs::users(double least_nats, double least_power) const {
  const double least = std::max(soft->power_for(least_nats), least_power);
  double share = 0;
  for (std::size_t i = 0; i < prior.mixture.levels.size(); ++i) {
    if (prior.mixture.levels[i] >= least) share += prior.mixture.shares[i];
  }
  return -soft->size() * std::log1p(-share);
}

double Beliefs::weakest_power() const {
  std::vector<double> powers;
  for (const ColumnPosterior& posterior : posteriors) {
    for (int k = 0; k < soft->size(); ++k) {
      const float activity = posterior.activity[k];
      if (activity > kClearActivity) powers.push_back(posterior.extra[k] / activity);
    }
  }
  if (powers.empty()) return soft->power_for(detection_nats(soft->size()));
  const double bound = kWeakestSpan * quantile(powers, kWeakestShare);
  remove_where(powers, [&](double power) { return power > bound; });
  return quantile(powers, 0.5);
}

}  // namespace massiveura
