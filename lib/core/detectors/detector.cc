#include "massiveura/detector.h"

#include "common/require.h"
#include "detectors/covariance_fit.h"
#include "detectors/descent.h"

namespace massiveura {
namespace {

using namespace rules;

// One slot, in units of its power and for unit-power columns.
struct SlotFit {
  CovarianceModels models;
  Beliefs beliefs;
};

std::shared_ptr<const SoftOutput> shared(SoftOutput soft) {
  return std::make_shared<const SoftOutput>(std::move(soft));
}

SlotFit first_fit(CovarianceFitter& fitter, const Codebook& book, std::optional<double> user_power,
                  ThreadPool& pool) {
  if (user_power) {
    double least = book.column_power(0);
    for (int k = 1; k < book.size(); ++k) least = std::min(least, book.column_power(k));
    user_power = bounded_evidence(*user_power * least / fitter.sample(0).power);
  }
  const auto soft = shared(fitter.measure(fitter.white(), {}));
  Beliefs beliefs = learn(soft, {}, {user_power, 0, {}}, pool);
  for (int step = 1; step < kFirstLearningSteps; ++step) {
    beliefs = learn(soft, {}, beliefs.prior, pool);
  }
  return {fitter.white(), std::move(beliefs)};
}

SlotFit settle(CovarianceFitter& fitter, SlotFit fit, double tolerance, ThreadPool& pool) {
  for (int pass = 0; pass < kMaxPosteriorPasses; ++pass) {
    fit.models = fitter.move(fit.models, fit.beliefs, {});
    if (pass > 0 && fit.models.change < tolerance) break;
    fit.beliefs = learn(shared(fitter.measure(fit.models, {})), {}, fit.beliefs.prior, pool);
    if (fit.models.change < 1) break;
  }
  return fit;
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

  ThreadPool pool(1);
  std::vector<Sample> samples;
  samples.push_back(std::move(sample));
  CovarianceFitter fitter(book, std::move(samples), {unit}, settings.antennas, pool);
  SlotFit fit;
  if (settings.soft || !settings.noise_variance || !settings.user_power) {
    fit = settle(fitter, first_fit(fitter, book, settings.user_power, pool), settings.tolerance,
                 pool);
    result.noise_variance = settings.noise_variance.value_or(fitter.noise_variance(fit.models));
    double mean_column_power = 0;
    for (int k = 0; k < size; ++k) mean_column_power += book.column_power(k) / size;
    result.user_power =
        settings.user_power.value_or(fit.beliefs.weakest_power() * unit / mean_column_power);
  }
  if (settings.soft && !settings.upper_bounds.empty()) {
    std::vector<double> gains = settings.upper_bounds;
    for (int k = 0; k < size; ++k) gains[k] *= book.column_power(k) / unit;
    fit.beliefs = learn(fit.beliefs.soft, {}, with_known_gains(fit.beliefs.prior, gains), pool);
    fit = settle(fitter, std::move(fit), settings.tolerance, pool);
  }

  std::vector<double> powers;
  SlotOutput output;
  if (settings.soft) {
    powers.assign(fit.beliefs.posteriors[0].extra.begin(), fit.beliefs.posteriors[0].extra.end());
    result.converged = fit.models.change < std::max(1.0, settings.tolerance);
    output = fit.beliefs.soft->slots[0];
  } else {
    const double noise = std::min(result.noise_variance / unit, kMostEvidence);
    PowerEstimate estimate = descend(book, fitter.sample(0), fitter.factor(0), noise,
                                     {settings.method, settings.upper_bounds});
    powers = std::move(estimate.powers);
    result.converged = estimate.converged;
    output = fitter.measure_at(powers, noise);
  }

  result.antennas = output.antennas;
  for (int k = 0; k < size; ++k) {
    const double scale = unit / book.column_power(k);
    const double bound = settings.upper_bounds.empty() ? HUGE_VAL : settings.upper_bounds[k];
    result.powers[k] = std::min(powers[k] * scale, bound);
    result.energy[k] = output.energy[k] * scale;
    result.interference[k] = output.interference[k] * scale;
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

Detection Detector::detect(const Sample32* covariance) const {
  return detect_sample(*book_, settings_, Sample(*book_, covariance));
}

Detection Detector::detect(const Sample64* covariance) const {
  return detect_sample(*book_, settings_, Sample(*book_, covariance));
}

Detection Detector::detect_samples(const Sample32* samples) const {
  if (antennas() < length()) {
    return detect_sample(*book_, settings_, Sample(*book_, samples, antennas()));
  }
  std::vector<Sample32> covariance(length() * length());
  sample_covariance(samples, length(), antennas(), covariance.data());
  return detect(covariance.data());
}

}  // namespace massiveura
