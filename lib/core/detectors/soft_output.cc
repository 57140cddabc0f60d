#include "detectors/soft_output.h"

#include <cmath>

#include "common/statistics.h"

namespace massiveura {

SlotOutput::SlotOutput(int columns) : size(columns), energy(round_up(columns, kMaxLanes), 1) {
  std::fill_n(energy.begin(), size, rules::kMostEvidence);
  interference = energy;
}

SlotOutput calibrated(SlotOutput slot, double typical_interference, double antennas,
                      const HeldPower& held) {
  const IdleScatter idle = column_kernels().idle_scatter(slot.beside(held));
  const double skew = 1 + rules::kSkew / std::sqrt(antennas);
  const double effective = idle.deviance > 0 ? idle.count * skew / (2 * idle.deviance) : antennas;
  slot.antennas = std::min(std::max(rules::kFewestAntennas, effective), antennas);
  slot.typical_interference = bounded_evidence(typical_interference);
  slot.peak = idle.peak;
  slot.erased = false;
  return slot;
}

double SoftOutput::power_for(double nats) const {
  std::vector<double> powers;
  for (const SlotOutput& slot : slots) {
    if (slot.erased) continue;
    const double each = nats / slot.antennas;
    powers.push_back(slot.typical_interference * (std::sqrt(2 * each) + 2 * each / 3));
  }
  return powers.empty() ? 1 : quantile(powers, 0.5);
}

}  // namespace massiveura
