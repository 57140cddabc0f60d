#include "coherent/fading_filter.h"

#include <cmath>
#include <numeric>

#include "massiveura/rules.h"

namespace massiveura {

using namespace rules;

void FadingFilter::weigh(const AntennaRows& outputs, const std::vector<double>& energies,
                         const std::vector<float>& gains, FadingModel& model) {
  const int width = outputs.width();
  Sample32* mean = work_[0];
  std::fill_n(mean, width, Sample32());
  double variance = model.variance;
  const double kept = model.memory * model.memory;
  model.by_slot.resize(gains.size());
  for (std::size_t s = 0; s < gains.size(); ++s) {
    const double total = 1 + gains[s] * gains[s] * variance;
    const float update = static_cast<float>(model.memory * gains[s] * variance / total);
    const double error =
        kernels_.track(outputs[s], gains[s], static_cast<float>(model.memory), update, width, mean);
    model.by_slot[s] =
        energies[s] - error / total - outputs.antennas() * std::log(static_cast<float>(total));
    variance = kept * variance / total + (1 - kept) * model.variance;
  }
  model.log_ratio = std::accumulate(model.by_slot.begin(), model.by_slot.end(), 0.0);
}

FadingFilter::Moments FadingFilter::measure(const AntennaRows& outputs,
                                            const std::vector<double>& energies,
                                            const std::vector<float>& gains) {
  const int width = outputs.width(), antennas = outputs.antennas();
  const std::vector<Sample32> weights(gains.begin(), gains.end());
  kernels_.combine({weights.data(), 0, 1}, 1, outputs[0], static_cast<int>(gains.size()), width,
                   false, work_[0]);
  Moments moments{1e-30, 0, 0, 0};
  for (std::size_t s = 0; s < gains.size(); ++s) {
    moments.weight += gains[s] * gains[s];
    moments.slots += gains[s] > 0;
    if (gains[s] > 0) moments.excess += energies[s] / antennas - 1;
  }
  const double energy = kernels_.inner(work_[0], work_[0], width).real();
  moments.coherent = energy / moments.weight / antennas - 1;
  return moments;
}

bool FadingFilter::is_promising(const AntennaRows& outputs, const std::vector<double>& energies,
                                const std::vector<float>& gains) {
  const Moments moments = measure(outputs, energies, gains);
  const double bar = kPromisingDeviations / std::sqrt(outputs.antennas());
  return moments.coherent > bar || moments.excess > bar * std::sqrt(moments.slots);
}

FadingModel FadingFilter::select(const AntennaRows& outputs, const std::vector<double>& energies,
                                 const std::vector<float>& gains) {
  const auto [weight, coherent, excess, slots] = measure(outputs, energies, gains);
  const double steady = std::max(coherent, kLeastSnr) / weight;
  FadingModel best, trial;
  double best_score = 0, best_fading = -INFINITY;
  for (const double memory : kMemories) {
    trial.memory = memory;
    trial.variance = memory == 1 ? steady : std::max(steady, excess / weight);
    weigh(outputs, energies, gains, trial);
    const double score = trial.log_ratio - (memory == 1 ? 0 : kFadingNats);
    if (memory == 1 || score > best_score) {
      std::swap(best, trial);
      best_score = score;
    }
    if (memory == 1) continue;
    if (score < best_fading - kHopelessNats) break;
    best_fading = std::max(best_fading, score);
  }
  return best;
}

std::vector<double> FadingFilter::smooth(const AntennaRows& outputs,
                                         const std::vector<float>& gains, const FadingModel& model,
                                         AntennaRows& channel) {
  const int width = outputs.width(), slots = static_cast<int>(gains.size());
  const double memory = model.memory, fresh = (1 - memory * memory) * model.variance;
  channel.reshape(slots, outputs.antennas());
  if (memory == 1) {  // the same, with far less work
    const double precision =
        std::inner_product(gains.begin(), gains.end(), gains.begin(), 1 / model.variance);
    std::vector<Sample32> weights;
    for (const float gain : gains) weights.push_back(static_cast<float>(gain / precision));
    kernels_.combine({weights.data(), 0, 1}, 1, outputs[0], slots, width, false, channel[0]);
    for (int s = 1; s < slots; ++s) std::copy_n(channel[0], width, channel[s]);
    return std::vector<double>(slots, 1 / precision);
  }
  std::vector<double> variances(slots);
  double predicted = model.variance;
  for (int s = 0; s < slots; ++s) {
    const double total = 1 + gains[s] * gains[s] * predicted;
    variances[s] = predicted / total;
    kernels_.blend(s ? static_cast<float>(memory / total) : 0, s ? channel[s - 1] : outputs[s],
                   static_cast<float>(gains[s] * variances[s]), outputs[s], width, channel[s]);
    predicted = memory * memory * variances[s] + fresh;
  }
  for (int s = slots - 2; s >= 0; --s) {
    predicted = memory * memory * variances[s] + fresh;
    const double back = memory * variances[s] / predicted;
    kernels_.blend(static_cast<float>(1 - back * memory), channel[s], static_cast<float>(back),
                   channel[s + 1], width, channel[s]);
    variances[s] += back * back * (variances[s + 1] - predicted);
  }
  return variances;
}

}  // namespace massiveura
