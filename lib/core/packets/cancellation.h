// Fitting decoded packets, and taking them out of the residual.
// The reference is massiveura/radio/packets/cancellation.py.
#pragma once

#include "common/thread_pool.h"
#include "packets/judgement.h"

namespace massiveura {

constexpr int kTerms = kTaps * kTimeTerms;

enum class CancelAction { kFit, kUndo, kMeasure };

// As in ledger.packet_type. `terms` is what has been cancelled, kTerms x antennas.
struct Packet {
  PacketPlace place;
  std::vector<int> columns;
  std::vector<Sample32> terms;
  double level = 0, loudness = 0, unsteady_power = 0;
  int tile = 0;
  Keying keying = {};
};

class PacketCanceller {
 public:
  // `layout` and `pool` must outlive it.
  PacketCanceller(const PacketLayout& layout, ThreadPool& pool)
      : layout_(layout), pool_(pool), spaces_(std::max(rules::kFitBatch, pool.size())) {}

  std::vector<PacketFit> run(CancelAction action, const ResidualView& residual,
                             const std::vector<Packet*>& packets);

 private:
  // A channel at each piece, for the taps that have one: pieces x taps x antennas.
  struct TapGains {
    int first_delay = 0, taps = 0;
    std::vector<Sample32> values;
  };
  // What one packet of a batch needs until it has been subtracted.
  struct Workspace {
    // `gains` are those of `cancelled`, which is `replica` until the keying changes.
    PacketShaper shaper;
    Replica replica, old_replica;
    const Replica* cancelled = nullptr;
    TapGains gains, new_gains;
    Aligned<Sample32> grams;  // pieces x kTaps x kTaps, by rising delay
    Aligned<Sample32> heard;  // pieces x kTaps x antennas, in the order of tap_delay
    Aligned<Sample32> sums, stream, outputs;
  };

  PacketFit fit(CancelAction action, const ResidualView& residual, const Packet& packet,
                Workspace& space) const;
  void learn_keying(const ResidualView& residual, const Packet& packet, Workspace& space,
                    PacketFit& fit) const;
  void spread(const Sample32* terms, TapGains& gains) const;
  void correlate(const ResidualView& residual, int taps, Workspace& space) const;
  std::vector<Sample64> fit_steady(const ResidualView& residual, int taps, Workspace& space,
                                   PacketFit& fit) const;
  std::vector<float> listen(const ResidualView& residual, const std::vector<Sample64>& channel,
                            Workspace& space, PacketFit& fit) const;
  std::vector<SlotSums> by_slot(const ResidualView& residual, PacketPlace place,
                                const Keying& keying, const std::vector<float>& snrs,
                                Workspace& space) const;
  void fit_terms(const ResidualView& residual, const std::vector<Sample64>& channel,
                 Workspace& space, PacketFit& fit) const;
  void add(const Replica& replica, const TapGains& gains, const ResidualView& residual, int low,
           int high) const;
  std::vector<Sample64> channel_at(int piece, double carrier, const PacketFit& fit) const;

  const PacketLayout& layout_;
  ThreadPool& pool_;
  std::vector<Workspace> spaces_;
};

}  // namespace massiveura
