// Fitting decoded packets, and taking them out of the residual.
// The reference, which explains it, is massiveura/radio/packets/cancellation.py.
#pragma once

#include "packet_window.h"
#include "thread_pool.h"

namespace massiveura {

constexpr int kTerms = kTaps * kTimeTerms, kSurplusTaps = 3;

struct CancellationRules {
  double least_term_energy, ridge, other_preamble;
  int batch;
  bool undo;
};

// One packet, and where its fit goes. `cancelled` and `terms` are kTerms x antennas.
struct PacketFit {
  PacketPlace place;
  const int* columns;
  const Sample32* cancelled;
  Sample32 *terms, *channel;
  double *power, *expected;
  Sample64* surplus;
};

class PacketCanceller {
 public:
  // `layout` and `pool` must outlive it.
  PacketCanceller(const PacketLayout& layout, ThreadPool& pool) : layout_(layout), pool_(pool) {}

  void run(const CancellationRules& rules, const ResidualView& residual,
           const std::vector<PacketFit>& packets);

 private:
  // A channel at each piece, for the taps that have one: pieces x taps x antennas.
  struct TapGains {
    int first_delay = 0, taps = 0;
    std::vector<Sample32> values;
  };
  // What one packet of a batch needs until it has been subtracted.
  struct Workspace {
    Replica replica;
    TapGains gains;
    std::vector<Sample32> grams;  // pieces x kTaps x kTaps, by rising delay
    std::vector<Sample32> heard;  // pieces x kTaps x antennas, in the order of kTapDelays
    std::vector<Sample32> sums;
  };

  void spread(const Sample32* terms, TapGains& gains) const;
  void correlate(const ResidualView& residual, const PacketFit& packet, Workspace& space) const;
  std::vector<Sample64> fit_steady(const ResidualView& residual, const PacketFit& packet,
                                   Workspace& space) const;
  void fit_terms(const CancellationRules& rules, const ResidualView& residual,
                 const PacketFit& packet, const std::vector<Sample64>& channel,
                 Workspace& space) const;
  void add(const Workspace& space, const ResidualView& residual, int low, int high) const;

  const PacketLayout& layout_;
  ThreadPool& pool_;
  std::vector<Workspace> spaces_;
};

}  // namespace massiveura
