// Successive cancellation in the window: what to try, and when.
// The reference is massiveura/radio/packets/peeling.py.
#pragma once

#include <array>

#include "packets/kernels.h"

namespace massiveura {

using Efforts = std::vector<DemodulationRules>;

// These are as in ledger.py.
struct FailedTry {
  double position, carrier, level, effort;
};
enum Reason { kWeak, kNoPath, kHeld, kFalse, kDoubtful };
struct Refusal {
  double position, carrier, reason, figure, bar;
};
struct Ledger {
  std::vector<Packet> packets;
  std::vector<PreambleCandidate> candidates;
  std::vector<FailedTry> failures;
  std::array<double, kOpenTiles> searched_at;
  double credit = rules::kMostCredit;
};
struct Departures {
  std::vector<double> positions, carriers, drifts, odds, powers, index_errors;
  std::vector<Sample32> channels;
  std::vector<int> columns;
  std::vector<PreambleCandidate> undecoded;
  std::vector<Refusal> refusals;
  bool is_hurried = false;
};

// Works on a window that has just moved on by a tile, and moves the ledger along.
Departures peel(PacketKernels& kernels, const Efforts& efforts, const ResidualView& residual,
                Ledger& ledger, double seconds);

}  // namespace massiveura
