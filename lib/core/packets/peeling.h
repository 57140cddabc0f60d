// Successive cancellation in the window: what to try, and when.
// The reference, which explains it, is massiveura/radio/packets/peeling.py.
#pragma once

#include <array>

#include "packets/kernels.h"

namespace massiveura {

constexpr int kEfforts = 3;

struct PacketEffort {
  double least_odds;
  DemodulationRules rules;
};

// These are as in ledger.py.
struct FailedTry {
  double position, carrier, level, effort;
};
struct Ledger {
  std::vector<Packet> packets;
  std::vector<PreambleCandidate> candidates;
  std::vector<FailedTry> failures;
  std::array<double, kOpenTiles> searched_at;
};
struct Departures {
  std::vector<double> positions, carriers, drifts, odds, powers;
  std::vector<Sample32> channels;
  std::vector<int> columns;
  std::vector<PreambleCandidate> undecoded;
};

// Works on a window that has just moved on by a tile.
Departures peel(PacketKernels& kernels, const std::array<PacketEffort, kEfforts>& efforts,
                const ResidualView& residual, Ledger& ledger);

}  // namespace massiveura
