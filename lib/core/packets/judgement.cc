#include "packets/judgement.h"

#include <numeric>

#include "common/statistics.h"

namespace massiveura {
namespace {

// Sums from some sample to the packet's end: of the promised SNR, and of the matched filter.
struct Suffix {
  double promised = 0;
  Sample64 heard;
};

// One for the start of each slot, and one for the end.
std::vector<Suffix> slot_suffixes(const PacketLayout& layout, double position,
                                  const PacketFit& fit) {
  std::vector<Suffix> suffixes(layout.slots() + 1);
  Suffix total;
  int counted_from = layout.pieces();
  const auto heard = [&](int p) { return fit.expected[p] + fit.surplus[p * kSurplusTaps]; };
  for (int slot = layout.slots() - 1; slot >= 0; --slot) {
    const int symbol = layout.known_symbols() + slot * layout.bank->length();
    const double place = (position - origin_of(position) + kRate * symbol - 1) / kPiece;
    const int piece = static_cast<int>(place);
    while (counted_from > piece) {
      --counted_from;
      total = {total.promised + fit.expected[counted_from], total.heard + heard(counted_from)};
    }
    suffixes[slot] = {total.promised - (place - piece) * fit.expected[piece],
                      total.heard - (place - piece) * heard(piece)};
  }
  return suffixes;
}

}  // namespace

double log_odds(const PacketLayout& layout, double position, const PacketFit& fit) {
  const double antennas = layout.antennas, symbols = layout.symbols();
  const double strength =
      std::max(std::accumulate(fit.expected.begin(), fit.expected.end(), 0.0), antennas);
  const std::vector<Suffix> suffixes = slot_suffixes(layout, position, fit);
  const double chance = -std::log(layout.bank->size());
  double whole = strength - antennas - antennas * std::log(strength / antennas) -
                 std::log(rules::kPlacesASymbol * symbols * symbols);
  double later = 0, later_charge = 0, doubt = -HUGE_VAL;
  for (int slot = layout.slots() - 1; slot >= 0; --slot) {
    const Suffix &from = suffixes[slot], &past = suffixes[slot + 1];
    const double share = std::min(from.promised / strength, 1.0);
    const double charge =
        (antennas - 1) * share - (antennas + 1.5) * std::log1p(share * (antennas / strength - 1));
    const double promised = std::max(from.promised - past.promised, 0.0);
    const Sample64 heard = from.heard - past.heard;
    const double size = std::sqrt(std::norm(heard));
    const double gain = std::max(size / (1 + promised), rules::kLeastGain);
    const double steady = 2 * heard.real() - promised + std::log(1 - rules::kChangedChannel);
    const double changed = gain * (2 * size - gain * promised) - std::log1p(promised);
    const double own =
        log_add(steady, changed + std::log(rules::kChangedChannel)) - charge + later_charge;
    const double bits = M_LN2 * layout.fresh_bits[slot];
    if (bits > 0) doubt = log_add(doubt, bits + M_LN2 - own - log_add(later, 0));
    later -= log_add(-own, chance) + bits;
    later_charge = charge;
    whole -= bits;
  }
  return -log_add(doubt, -whole);
}

PacketTiming timing_of(const PacketLayout& layout, PacketPlace place, const PacketFit& fit) {
  const Sample64 turn = std::polar(1.0, kTurn * place.carrier / kRate);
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
  return {place.position + kRate * (late - drift * symbols / 2), drift};
}

}  // namespace massiveura
