#include "tracker.h"

#include <cmath>
#include <utility>

#include "require.h"
#include "statistics.h"

namespace massiveura {
namespace {

constexpr double kDamping = 0.8;
constexpr double kSettled = 0.05;
constexpr double kTrustAntennas = 25;
constexpr double kLeastFloor = 1e-6;
constexpr double kFastestFall = 6;
constexpr double kFaint = 0.02;

}  // namespace

Tracker::Tracker(const Codebook& book, Beliefs& beliefs, int antennas,
                 std::optional<double> noise_variance)
    : book_(book),
      beliefs_(beliefs),
      antennas_(antennas),
      least_noise_(0.9 * noise_variance.value_or(0)),
      all_(all_columns(book)),
      models_(beliefs.slots.size()),
      workspaces_(beliefs.pool().size()) {
  require(book.size() == beliefs.size(), "the beliefs must have one entry a column");
  require(antennas >= 1, "antennas must be at least 1");
  require(!noise_variance || is_positive(*noise_variance),
          "noise_variance must be positive and finite");
}

void Tracker::add(int slot, const Sample& sample, double slot_power) {
  require(is_positive(slot_power), "slot powers must be positive and finite");
  if (sample.power == 0) return;
  Model& model = models_[slot];
  model.factor.emplace(sample);
  model.power = sample.power;
  model.scale = std::clamp(sample.power / slot_power, 1e-30, 1e30);
  model.powers.assign(book_.size(), 0);
}

double Tracker::follow(int slot) {
  Model& model = models_[slot];
  const ColumnEvidence& evidence = beliefs_.slots[slot].evidence;
  const float* extra = beliefs_.slots[slot].posterior.extra.data();
  const double antennas = evidence.antennas[0], unscale = 1 / model.scale;
  const double faint_load = kFaint / std::sqrt(antennas);
  const float* activity = beliefs_.slots[slot].posterior.activity.data();
  const double trust = antennas / (antennas + kTrustAntennas);
  const double unbias = unscale / model.bias;
  double shift = 0, load = 0, change = 0, faint = 0;
  for (int k = 0; k < book_.size(); ++k) {
    const double power = model.powers[k], spread = evidence.interference[k] * unbias + power;
    const double target =
        (evidence.held[k] + extra[k] * (trust + (1 - trust) * activity[k])) * unscale;
    const double moved = power + kDamping * (target - power);
    const double kept = moved > faint_load * spread ? moved : 0;
    const double unplaced = (evidence.held[k] + extra[k]) * unscale - (kept > 0 ? target : 0);
    if (kept == 0 && power == 0) {
      faint += unplaced;
      continue;
    }
    const double q = 1 / spread, step = q * (kept - power), exposure = 1 - q * power;
    const double left = 1 / (1 + step), ratio = evidence.energy[k] * unscale * q;
    shift += (ratio * (1 - left * left) - step * left) * exposure;
    load += q * kept * exposure;
    change += step * step;
    faint += unplaced * exposure * exposure;
    model.powers[k] = kept;
  }
  const double wanted = model.floor + model.noise_step - shift / model.inverse_trace;
  const double least = std::clamp(least_noise_ / model.power, kLeastFloor, 1.0);
  const double floor = std::max({wanted, least, model.floor / kFastestFall});
  if (wanted < least && floor == least && load > 0) {
    const double shrink = std::max(1 - (floor - wanted) * model.inverse_trace / load, 0.7);
    for (double& power : model.powers) power *= shrink;
  }
  const double fall = (floor - model.floor) * model.inverse_trace / book_.length();
  model.floor = floor;
  model.faint = faint;
  return antennas * change + antennas_ * book_.length() * fall * fall;
}

void Tracker::measure(int slot, int worker) {
  if (!workspaces_[worker]) workspaces_[worker] = std::make_unique<Workspace>(book_);
  auto& [likelihood, slope, q] = *workspaces_[worker];
  Model& model = models_[slot];
  likelihood.bind(*model.factor, model.precise);
  if (!std::isfinite(likelihood.evaluate(model.powers, model.floor))) {
    throw std::runtime_error("the model covariance is singular");
  }
  likelihood.slopes(all_, slope);
  likelihood.precisions(all_, q);
  model.measured = true;
  model.precise = likelihood.precise();
  model.inverse_trace = likelihood.inverse_trace();
  const auto [noise_slope, noise_curvature] = likelihood.noise_derivatives();
  model.bias = std::max(1 + noise_slope / model.inverse_trace, 1e-3);
  model.noise_step = noise_slope / noise_curvature;

  ColumnEvidence& evidence = beliefs_.slots[slot].evidence;
  const double scale = model.scale, least = model.floor / book_.length();
  for (int k = 0; k < book_.size(); ++k) {
    const double spread = 1 / q[k];
    evidence.energy[k] = bounded_evidence(scale * spread * (1 + slope[k] * spread));
    evidence.interference[k] =
        bounded_evidence(scale * model.bias * std::max(least, spread - model.powers[k]));
  }
  beliefs_.observe(slot, bounded_evidence(scale * model.bias / model.inverse_trace), antennas_);
}

void Tracker::measure_at(int slot, std::vector<double> powers, double floor) {
  models_[slot].powers = std::move(powers);
  models_[slot].floor = std::max(floor, kLeastFloor);
  measure(slot, 0);
}

bool Tracker::refine(int max_passes) {
  const int slots = static_cast<int>(models_.size());
  std::vector<double> changes(slots);
  if (started_) beliefs_.weigh();  // messages may have been held since the last pass
  for (int pass = 0; pass < max_passes; ++pass) {
    beliefs_.pool().run(slots, [&](int slot, int worker) {
      if (!models_[slot].factor) return;
      if (models_[slot].measured) changes[slot] = follow(slot);
      measure(slot, worker);
    });
    beliefs_.weigh();
    if (!std::exchange(started_, true)) {
      beliefs_.weigh();
      beliefs_.weigh();
      continue;
    }
    const double change = std::accumulate(changes.begin(), changes.end(), 0.0) / slots;
    const double users = beliefs_.active_share() * book_.size();
    if (change < 1 + kSettled * users) return true;
  }
  return false;
}

double Tracker::noise_variance() const {
  std::vector<double> noises;
  for (const Model& model : models_) {
    if (!model.factor) continue;
    noises.push_back(model.power * std::max(model.floor - model.faint / 2, model.floor / 2));
  }
  return noises.empty() ? 0 : quantile(noises, 0.5);
}

}  // namespace massiveura
