#include "beliefs.h"

#include <cmath>
#include <numeric>

#include "massiveura/codebook.h"
#include "massiveura/parallel.h"
#include "require.h"
#include "statistics.h"

namespace massiveura {
namespace {

constexpr int kLevelsPerOctave = 3;
constexpr int kKnownGainLevels = 18;
constexpr double kFirstUsers = 1;
constexpr double kFaintestNats = 0.12;
constexpr double kFewestUsers = 0.02;
constexpr double kTrustedColumns = 30;
constexpr double kMostActive = 0.6;

}  // namespace

Beliefs::Beliefs(int slot_count, int size, std::optional<double> user_power, int threads)
    : size_(size),
      pool_(std::make_unique<ThreadPool>(thread_count(threads))),
      user_power_(user_power) {
  require(slot_count >= 1 && slot_count <= 256, "there must be from 1 to 256 slots");
  require(size >= 1 && size <= kMaxColumns, "size must be from 1 to 2^22");
  require(!user_power || is_positive(*user_power), "user_power must be positive and finite");
  if (user_power_) user_power_ = std::clamp(*user_power_, kLeastEvidence, kMostEvidence);
  slots.resize(slot_count);
  pool().run(slot_count, [&](int index, int) {
    Slot& slot = slots[index];
    slot.evidence = ColumnEvidence(size);
    std::fill_n(slot.evidence.energy.begin(), size, kMostEvidence);
    std::fill_n(slot.evidence.interference.begin(), size, kMostEvidence);
    slot.evidence.antennas = {1};
    slot.posterior.extra.resize(slot.evidence.energy.size());
    slot.posterior.activity.resize(slot.evidence.energy.size());
  });
}

void Beliefs::know_gains(const std::vector<double>& gains) {
  const double share = std::accumulate(prior_.shares.begin(), prior_.shares.end(), 0.0);
  prior_ = {};
  prior_.gains.resize(round_up(size_, kMaxLanes));
  for (int k = 0; k < size_; ++k) prior_.gains[k] = std::min(gains[k], kMostEvidence);
  for (int index = 1 - kKnownGainLevels; index <= 0; ++index) {
    prior_.levels.push_back(std::exp2(double(index) / kLevelsPerOctave));
    prior_.shares.push_back(index ? kFewestUsers / size_ : share);
  }
}

void Beliefs::observe(int index, double typical_interference, double antennas) {
  Slot& slot = slots[index];
  slot.erased = false;
  slot.typical_interference = typical_interference;
  const Survey survey = column_kernels().survey(slot.evidence);
  const double skew = 1 + 0.27 / std::sqrt(antennas);
  const double variance =
      (2 * survey.deviance / skew + kTrustedColumns / antennas) / (survey.count + kTrustedColumns);
  slot.evidence.antennas[0] = std::clamp(1 / variance, kFewestAntennas, antennas);
  slot.peak = survey.peak;
}

double Beliefs::level(int index) const {
  return user_power_.value_or(1) * std::exp2(double(index) / kLevelsPerOctave);
}

double Beliefs::level_index(double power) const {
  return kLevelsPerOctave * std::log2(power / user_power_.value_or(1));
}

double Beliefs::power_for(double evidence) const {
  std::vector<double> powers;
  for (const Slot& slot : slots) {
    if (slot.erased) continue;
    const double each = evidence / slot.evidence.antennas[0];
    powers.push_back(slot.typical_interference * (std::sqrt(2 * each) + 2 * each / 3));
  }
  return powers.empty() ? 1 : quantile(powers, 0.5);
}

void Beliefs::place_levels() {
  double least = power_for(kFaintestNats * std::log(size_ + 16.0));
  if (user_power_) least = std::max(least, *user_power_ / 8);
  least = std::clamp(least, kLeastEvidence, kMostEvidence);
  double most = 2 * least;
  for (const Slot& slot : slots) most = std::max(most, slot.peak);
  const int last = std::ceil(level_index(most));
  const int first = std::max<int>(std::ceil(level_index(least)), last + 1 - kMaxLevels);

  std::vector<float> shares;
  prior_.levels.clear();
  for (int index = first; index <= last; ++index) {
    const int before = index - first_level_;
    const bool known = before >= 0 && before < static_cast<int>(prior_.shares.size());
    const double users = before < 0 || prior_.shares.empty() ? kFirstUsers : kFewestUsers;
    shares.push_back(known ? prior_.shares[before] : users / size_);
    prior_.levels.push_back(level(index));
  }
  prior_.shares = std::move(shares);
  first_level_ = first;
}

void Beliefs::weigh() {
  if (prior_.gains.empty()) place_levels();
  active_share_ = std::accumulate(prior_.shares.begin(), prior_.shares.end(), 0.0);
  const auto limit = [&](double total) {
    for (float& share : prior_.shares) share *= std::min(1.0, kMostActive / total);
  };
  limit(active_share_);
  active_share_ = std::min(active_share_, kMostActive);

  const std::size_t levels = prior_.levels.size();
  std::vector<double> counts(slots.size() * levels);
  pool().run(slots.size(), [&](int slot, int) {
    column_kernels().weigh(slots[slot].evidence, prior_, slots[slot].posterior,
                           &counts[slot * levels], nullptr);
  });
  for (std::size_t level = 0; level < levels; ++level) {
    double share = 0;
    for (std::size_t slot = 0; slot < slots.size(); ++slot) {
      share += counts[slot * levels + level] / (double(slots.size()) * size_);
    }
    share *= std::sqrt(std::clamp(share / prior_.shares[level], 0.5, 2.0));
    prior_.shares[level] = std::max(share, kFewestUsers / size_);
  }
  limit(std::accumulate(prior_.shares.begin(), prior_.shares.end(), 0.0));
}

double Beliefs::users(double least_evidence, double least_power) const {
  const double least = std::max(power_for(least_evidence), least_power);
  double share = 0;
  for (std::size_t i = 0; i < prior_.levels.size(); ++i) {
    if (prior_.levels[i] >= least) share += prior_.shares[i];
  }
  return -size_ * std::log1p(-share);
}

double Beliefs::weakest_power() const {
  std::vector<double> powers;
  for (const Slot& slot : slots) {
    for (int k = 0; k < size_; ++k) {
      const float activity = slot.posterior.activity[k];
      if (activity > 0.9f) powers.push_back(slot.posterior.extra[k] / activity);
    }
  }
  if (powers.empty()) return power_for(std::log(size_ + 16.0));
  const double bound = 2.2 * quantile(powers, 0.05);
  powers.erase(std::remove_if(powers.begin(), powers.end(), [&](double p) { return p > bound; }),
               powers.end());
  return quantile(powers, 0.5);
}

}  // namespace massiveura
