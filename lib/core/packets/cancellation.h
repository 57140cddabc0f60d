// Fitting decoded packets, and taking them out of the residual.
// The reference is massiveura/radio/packets/cancellation.py.
#pragma once

#include "common/thread_pool.h"
#include "packets/judgement.h"

namespace massiveura {

constexpr int kTerms = kTaps * kTimeTerms;

// As in ledger.packet_type. `terms` is what has been cancelled, kTerms x antennas.
struct Packet {
  PacketPlace place;
  std::vector<int> columns;
  std::vector<Sample32> terms;
  std::vector<Sample32> channel = {};
  double level = 0, loudness = 0, odds = 0, power = 0;
  PacketTiming timing = {};
  int tile = 0;
  Keying keying = {};
};

class PacketCanceller {
 public:
  // `layout` and `pool` must outlive it.
  PacketCanceller(const PacketLayout& layout, ThreadPool& pool)
      : layout_(layout), pool_(pool), spaces_(rules::kFitBatch) {}

  std::vector<PacketFit> run(const ResidualView& residual, const std::vector<Packet*>& packets,
                             double least_odds);

 private:
  // A channel at each piece, for the taps that have one: pieces x taps x antennas. If it has only
  // the steady term, it stands once, and many pieces are worked on at a time.
  struct TapGains {
    int first_delay = 0, taps = 0;
    std::size_t stride = 0;
    std::vector<Sample32> values;

    // Calls `work(first, samples, values)` for each run of these pieces that has one channel.
    template <typename Work>
    void for_each_run(int first, int count, Work work) const {
      const int run = stride ? 1 : count;
      for (int piece = first; taps && piece < first + count; piece += run) {
        work(piece, run * kPiece, &values[piece * stride]);
      }
    }
  };
  // What one packet of a batch needs until it has been subtracted.
  struct Workspace {
    // `gains` are those of `cancelled`, which is `replica` until the keying changes.
    PacketShaper shaper;
    Replica replica, old_replica;
    const Replica* cancelled = nullptr;
    TapGains gains, new_gains;
    std::vector<Sample64> channel;
    std::vector<float> snrs;  // of each piece, for a sample of unit power
    Aligned<Sample32> grams;  // pieces x kTaps x kTaps, by rising delay
    Aligned<Sample32> heard;  // pieces x kTaps x antennas, in the order of tap_delay
    Aligned<Sample32> sums, stream, scratch, outputs;
  };

  PacketFit fit(const ResidualView& residual, const Packet& packet, double least_odds,
                Workspace& space) const;
  void spread(const Sample32* terms, TapGains& gains) const;
  void hear(const ResidualView& residual, const Workspace& space, int delay, int first, int count,
            Sample32* out, const Sample32* gram = nullptr) const;
  void fit_steady(const ResidualView& residual, Workspace& space) const;
  void measure_surplus(const Workspace& space, PacketFit& fit) const;
  std::vector<SlotSums> by_slot(const ResidualView& residual, PacketPlace place,
                                const Keying& keying, Workspace& space) const;
  void correlate_taps(const ResidualView& residual, Workspace& space) const;
  void fit_terms(const ResidualView& residual, Workspace& space, PacketFit& fit) const;
  void add(const Replica& replica, const TapGains& gains, const ResidualView& residual, int low,
           int high) const;
  std::vector<Sample64> channel_at(int piece, double carrier, const PacketFit& fit) const;

  const PacketLayout& layout_;
  ThreadPool& pool_;
  std::vector<Workspace> spaces_;
};

}  // namespace massiveura
