#include "detectors/covariance_fit.h"

#include <cmath>
#include <tuple>
#include <utility>

#include "common/require.h"
#include "common/statistics.h"

namespace massiveura {
namespace {

using namespace rules;

constexpr double kScaleRange = 1e20;  // derived: times the evidence, it must fit a float

}  // namespace

CovarianceFitter::CovarianceFitter(const Codebook& book, std::vector<Sample> samples,
                                   const std::vector<double>& slot_powers, int antennas,
                                   ThreadPool& pool)
    : book_(book),
      pool_(pool),
      samples_(std::move(samples)),
      antennas_(antennas),
      all_(all_columns(book)),
      factors_(samples_.size()),
      scratch_(pool.size()) {
  require(!samples_.empty() && slot_powers.size() == samples_.size(),
          "there must be one covariance and one power a slot");
  require(antennas >= 1, "antennas must be at least 1");
  for (int slot = 0; slot < slots(); ++slot) {
    require(is_positive(slot_powers[slot]), "slot powers must be positive and finite");
    scales_.push_back(
        std::clamp(samples_[slot].power / slot_powers[slot], 1 / kScaleRange, kScaleRange));
  }
}

const SampleFactor& CovarianceFitter::factor(int slot) {
  if (!factors_[slot]) factors_[slot].emplace(samples_[slot]);
  return *factors_[slot];
}

CovarianceFitter::FitScratch& CovarianceFitter::scratch(int worker) {
  if (!scratch_[worker]) scratch_[worker] = std::make_unique<FitScratch>(book_);
  return *scratch_[worker];
}

// With C = I, q is the slot length and the slope a^H R a - q: no matrix need be inverted.
FloorFit CovarianceFitter::evaluate_white(int slot, FitScratch& scratch) {
  const double length = book_.length();
  scratch.likelihood.matched(samples_[slot], all_, scratch.slope);
  for (double& slope : scratch.slope) slope -= length;
  std::fill(scratch.q.begin(), scratch.q.end(), length);
  std::fill(scratch.powers.begin(), scratch.powers.end(), 0);
  return {length};
}

FloorFit CovarianceFitter::evaluate(int slot, double floor, bool precise, FitScratch& scratch) {
  Likelihood& likelihood = scratch.likelihood;
  likelihood.bind(factor(slot), precise);
  if (!std::isfinite(likelihood.evaluate(scratch.powers, floor))) {
    throw std::runtime_error("the model covariance is singular");
  }
  likelihood.slopes(all_, scratch.slope);
  likelihood.precisions(all_, scratch.q);
  const auto [slope, curvature] = likelihood.noise_derivatives();
  const double trace = likelihood.inverse_trace();
  return {trace, std::max(1 + slope / trace, kLeastBias), slope / curvature, likelihood.precise()};
}

SlotOutput CovarianceFitter::slot_output(int slot, double floor, const FloorFit& fit,
                                         const FitScratch& scratch, const HeldUsers& held) const {
  SlotOutput output(size());
  output.floor = fit;
  const double scale = scales_[slot], biased = scale * fit.bias, least = floor / book_.length();
  for (int k = 0, count = size(); k < count; ++k) {
    const double spread = 1 / scratch.q[k];
    output.energy[k] = bounded_evidence(scale * spread * (1 + scratch.slope[k] * spread));
    output.interference[k] = bounded_evidence(biased * std::max(least, spread - scratch.powers[k]));
  }
  return calibrated(std::move(output), biased / fit.inverse_trace, antennas_,
                    HeldPower(held, slot, size()));
}

SoftOutput CovarianceFitter::measure(const CovarianceModels& models, const HeldUsers& held) {
  SoftOutput soft{std::vector<SlotOutput>(slots())};
  pool_.run(slots(), [&](int slot, int worker) {
    if (samples_[slot].power == 0) {
      soft.slots[slot] = SlotOutput(size());
      return;
    }
    const SlotModel& model = models.slots[slot];
    FitScratch& own = scratch(worker);
    if (!model.powers.empty()) std::copy_n(model.powers.begin(), size(), own.powers.begin());
    const FloorFit fit = model.powers.empty() ? evaluate_white(slot, own)
                                              : evaluate(slot, model.floor, model.precise, own);
    soft.slots[slot] = slot_output(slot, model.floor, fit, own, held);
  });
  return soft;
}

SlotOutput CovarianceFitter::measure_at(const std::vector<double>& powers, double floor) {
  floor = std::max(floor, kLeastFloor);
  scratch(0).powers = powers;
  return slot_output(0, floor, evaluate(0, floor, false, scratch(0)), scratch(0), {});
}

std::pair<SlotModel, double> CovarianceFitter::move_slot(int slot, const SlotModel& model,
                                                         const Beliefs& beliefs,
                                                         const HeldUsers& held) const {
  const SlotOutput& output = beliefs.soft->slots[slot];
  const FloorFit& fit = output.floor;
  const double antennas = output.antennas, unscale = 1 / scales_[slot];
  const PowerStep step{float(unscale), float(unscale / fit.bias),
                       float(antennas / (antennas + kTrustAntennas)), float(kDamping),
                       float(kFaint / std::sqrt(antennas))};
  Aligned<float> powers = model.powers;
  powers.resize(output.energy.size());
  const StepTotals totals =
      column_kernels().move_powers(output.beside(HeldPower(held, slot, size())),
                                   beliefs.posteriors[slot], step, powers.data(), powers.data());

  const double wanted = model.floor + fit.step - totals.shift / fit.inverse_trace;
  const double floor = std::max({wanted, kLeastFloor, model.floor / kFastestFall});
  const double fall = (floor - model.floor) * fit.inverse_trace / book_.length();
  return {{std::move(powers), floor, fit.precise},
          antennas * totals.change + antennas_ * book_.length() * fall * fall};
}

CovarianceModels CovarianceFitter::move(const CovarianceModels& models, const Beliefs& beliefs,
                                        const HeldUsers& held) const {
  CovarianceModels moved = white();
  std::vector<double> changes(slots());
  pool_.run(slots(), [&](int slot, int) {
    if (samples_[slot].power == 0) return;
    std::tie(moved.slots[slot], changes[slot]) = move_slot(slot, models.slots[slot], beliefs, held);
  });
  const double change = std::accumulate(changes.begin(), changes.end(), 0.0) / slots();
  moved.change = change / (1 + kSettled * beliefs.active_share * size());
  return moved;
}

double CovarianceFitter::noise_variance(const CovarianceModels& models) const {
  std::vector<double> noises;
  for (int slot = 0; slot < slots(); ++slot) {
    const double power = samples_[slot].power;
    if (power > 0) noises.push_back(power * models.slots[slot].floor);
  }
  return noises.empty() ? 0 : quantile(noises, 0.5);
}

}  // namespace massiveura
