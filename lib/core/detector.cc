#include "massiveura/detector.h"

#include "descent.h"
#include "require.h"
#include "tracker.h"

namespace massiveura {
namespace {

constexpr int kMaxPosteriorPasses = 60;
constexpr double kPowerRange = 1e30;  // the output is in single precision

// Beliefs about one slot, in units of its power and for unit-power columns.
Beliefs first_beliefs(const Codebook& book, const DetectorSettings& settings, double unit) {
  std::optional<double> user_power;
  if (settings.user_power) {
    double least = book.column_power(0);
    for (int k = 1; k < book.size(); ++k) least = std::min(least, book.column_power(k));
    user_power = std::clamp(*settings.user_power * least / unit, kLeastEvidence, kMostEvidence);
  }
  return Beliefs(1, book.size(), user_power, 1);
}

Detection detect_sample(const Codebook& book, const DetectorSettings& settings, Sample sample) {
  const int size = book.size();
  Detection result{std::vector<float>(size),        std::vector<float>(size),
                   std::vector<float>(size),        settings.noise_variance.value_or(0),
                   settings.user_power.value_or(0), static_cast<double>(settings.antennas)};
  const double unit = sample.power;
  if (unit == 0) return result;
  require(unit > 1 / kPowerRange && unit < kPowerRange,
          "the power of covariance must be from 1e-30 to 1e30: scale the samples");

  Beliefs beliefs = first_beliefs(book, settings, unit);
  const Beliefs::Slot& slot = beliefs.slots[0];
  Tracker tracker(book, beliefs, settings.antennas, settings.noise_variance);
  tracker.add(0, sample, unit);
  if (settings.soft || !settings.noise_variance || !settings.user_power) {
    result.converged = tracker.refine(kMaxPosteriorPasses);
    result.noise_variance = settings.noise_variance.value_or(tracker.noise_variance());
    double mean_column_power = 0;
    for (int k = 0; k < size; ++k) mean_column_power += book.column_power(k) / size;
    result.user_power =
        settings.user_power.value_or(beliefs.weakest_power() * unit / mean_column_power);
  }
  if (settings.soft && !settings.upper_bounds.empty()) {
    std::vector<double> gains = settings.upper_bounds;
    for (int k = 0; k < size; ++k) gains[k] *= book.column_power(k) / unit;
    beliefs.know_gains(gains);
    result.converged = tracker.refine(kMaxPosteriorPasses);
  }
  std::vector<double> powers(slot.posterior.extra.begin(), slot.posterior.extra.begin() + size);
  if (!settings.soft) {
    const double noise = std::min(result.noise_variance / unit, kMostEvidence);
    const PowerEstimate estimate =
        descend(book, sample, tracker.factor(0), noise, {settings.method, settings.upper_bounds});
    powers = estimate.powers;
    result.converged = estimate.converged;
    tracker.measure_at(0, powers, noise);
  }

  result.antennas = slot.evidence.antennas[0];
  for (int k = 0; k < size; ++k) {
    const double scale = unit / book.column_power(k);
    const double bound = settings.upper_bounds.empty() ? HUGE_VAL : settings.upper_bounds[k];
    result.powers[k] = std::min(powers[k] * scale, bound);
    result.energy[k] = slot.evidence.energy[k] * scale;
    result.interference[k] = slot.evidence.interference[k] * scale;
  }
  return result;
}

}  // namespace

Detector::Detector(std::shared_ptr<const Codebook> book, DetectorSettings settings)
    : book_(std::move(book)), settings_(std::move(settings)) {
  require(book_ != nullptr, "a detector needs a codebook");
  require(settings_.antennas >= 1, "antennas must be at least 1");
  require(is_positive(settings_.noise_variance.value_or(1)),
          "noise_variance must be positive and finite");
  require(is_positive(settings_.user_power.value_or(1)), "user_power must be positive and finite");
  check_upper_bounds(*book_, settings_.upper_bounds);
}

Detection Detector::detect(const std::complex<float>* covariance) const {
  return detect_sample(*book_, settings_, Sample(*book_, covariance));
}

Detection Detector::detect(const std::complex<double>* covariance) const {
  return detect_sample(*book_, settings_, Sample(*book_, covariance));
}

}  // namespace massiveura
