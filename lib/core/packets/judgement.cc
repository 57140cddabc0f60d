#include "packets/judgement.h"

#include "common/statistics.h"

namespace massiveura {
namespace {

using rules::kTiny;

std::vector<SlotSums> in_measured_noise(std::vector<SlotSums> slots) {
  double all_scatter = 0, all_promised = kTiny;
  for (auto& [promised, heard, scatter] : slots) {
    all_scatter += scatter = std::max(scatter, 0.0) + kTiny;
    all_promised += promised;
  }
  double energy = kTiny;
  Sample64 gain;
  for (auto& [promised, heard, scatter] : slots) {
    const double low = scatter / rules::kScatterRange, high = scatter * rules::kScatterRange;
    const double weight = promised / std::clamp(all_scatter / all_promised * promised, low, high);
    energy += promised *= weight;
    gain += heard *= weight;
  }
  gain /= energy;
  for (SlotSums& slot : slots) slot.promised *= std::norm(gain), slot.heard *= std::conj(gain);
  return slots;
}

}  // namespace

double log_odds(const PacketLayout& layout, const PacketFit& fit) {
  const std::vector<SlotSums> sums = in_measured_noise(fit.slots);
  const double antennas = layout.antennas, chance = -std::log(layout.bank->size());
  double strength = 0;
  for (const SlotSums& slot : sums) strength += slot.promised;
  strength = std::max(strength, antennas);
  std::vector<double> broken;
  SlotSums prefix;
  for (const SlotSums& slot : sums) {
    prefix.promised += slot.promised, prefix.heard += slot.heard;
    broken.push_back(std::norm(prefix.heard - prefix.promised) / (1 + prefix.promised));
  }
  double body = -broken[0] - rules::kGhostNats;
  double suffix = 0, later = 0, later_charge = 0, doubt = -HUGE_VAL;
  for (int slot = layout.slots() - 1; slot >= 0; --slot) {
    const double promised = sums[1 + slot].promised;
    const Sample64 heard = sums[1 + slot].heard;
    suffix += promised;
    const double share = std::min(suffix / strength, 1.0);
    const double charge =
        (antennas - 1) * share - (antennas + 1.5) * std::log1p(share * (antennas / strength - 1));
    const double size = std::sqrt(std::norm(heard));
    const double gain = std::max(size / (1 + promised), rules::kLeastGain);
    const double steady = 2 * heard.real() - promised + std::log(1 - rules::kChangedChannel);
    const double changed = gain * (2 * size - gain * promised) - std::log1p(promised);
    const double own =
        log_add(steady, changed + std::log(rules::kChangedChannel)) - charge + later_charge;
    const double bits = M_LN2 * layout.fresh_bits[slot];
    const double refit = std::min(broken[slot], -std::log(rules::kChangedChannel));
    if (bits > 0) doubt = log_add(doubt, bits + refit - own - std::max(later, 0.0));
    later -= log_add(-own, chance) + bits;
    later_charge = charge;
    body += own - bits;
  }
  return -log_add(doubt, -body);
}

bool is_unsteady(const PacketLayout& layout, double carrier, const PacketFit& fit) {
  const Sample64 turn = std::polar(1.0, kTurn * carrier / kRate);
  const int pieces = layout.pieces();
  for (int term = 0; term < kTimeTerms; ++term) {
    Sample64 sums[kSurplusTaps];
    double noise = 0;
    for (int piece = 0; piece < pieces; ++piece) {
      const double weight = layout.time_basis[term * pieces + piece];
      for (int tap = 0; tap < kSurplusTaps; ++tap) {
        sums[tap] += weight * fit.surplus[piece * kSurplusTaps + tap];
      }
      noise += weight * weight * fit.expected[piece];
    }
    for (int row = 0; row < kSurplusTaps; ++row) {
      const double* mix = &layout.tap_basis[row * kSurplusTaps];
      const Sample64 sum =
          mix[0] * sums[0] + mix[1] * sums[1] * std::conj(turn) + mix[2] * sums[2] * turn;
      if (std::norm(sum) > rules::kUnsteady * noise) return true;
    }
  }
  return false;
}

PacketTiming timing_of(const PacketLayout& layout, double carrier, const PacketFit& fit) {
  const Sample64 turn = std::polar(1.0, kTurn * carrier / kRate);
  const double slope = layout.timing_slope, symbols = layout.symbols();
  const auto time_of = [](int piece) { return 1.0 * piece * kPiece / kRate; };
  double energy = 0, centre = 0, inertia = 0, late = 0, drift = 0;
  for (int piece = 0; piece < layout.pieces(); ++piece) {
    energy += fit.expected[piece];
    centre += fit.expected[piece] * time_of(piece);
  }
  energy = std::max(energy, 1e-9);
  for (int piece = 0; piece < layout.pieces(); ++piece) {
    const Sample64* surplus = &fit.surplus[piece * kSurplusTaps];
    const double difference = (surplus[1] * std::conj(turn) - surplus[2] * turn).real();
    const double arm = time_of(piece) - centre / energy;
    inertia += fit.expected[piece] * arm * arm;
    late += difference;
    drift += difference * arm;
  }
  inertia = std::max(inertia, 1e-9);
  const double prior = rules::kClockDeviation * rules::kClockDeviation,
               floor = rules::kTimingError / symbols;
  const double variance = layout.timing_noise / (slope * slope) / inertia + floor * floor;
  drift *= prior / (prior + variance) / slope / inertia;
  late = std::clamp(late / slope / energy, -0.5, 0.5);
  return {kRate * (late - drift * symbols / 2), drift};
}

}  // namespace massiveura
