// The four parts of the packet receiver's step. The twin is massiveura/radio/packets/kernels.py.
#pragma once

#include <deque>

#include "packets/cancellation.h"
#include "packets/demodulation.h"
#include "packets/preamble_search.h"

namespace massiveura {

// They share one pool of threads, so one call may run at a time.
class PacketKernels {
 public:
  // `code` and the layout's bank must outlive it.
  PacketKernels(PacketLayout layout, const TreeCode& code, int threads)
      : layout_(std::move(layout)), pool_(threads) {
    for (int worker = 0; worker < threads; ++worker) demodulators_.emplace_back(layout_, code);
  }

  const PacketLayout& layout() const { return layout_; }
  void whiten(const ResidualView& residual, const std::vector<int>& blocks) {
    pool_.run(blocks.size(), [&](int i, int) { whiten_block(layout_, residual, blocks[i]); });
  }
  std::vector<PreambleCandidate> find_preambles(const ResidualView& residual,
                                                const std::vector<int>& starts) {
    return search_.run(residual, starts);
  }
  std::vector<DecodedPacket> demodulate(const ResidualView& residual,
                                        const std::vector<PacketPlace>& places,
                                        const DemodulationRules& rules) {
    std::vector<DecodedPacket> decoded(places.size());
    pool_.run(places.size(), [&](int i, int worker) {
      decoded[i] = demodulators_[worker].run(rules, residual, places[i]);
    });
    return decoded;
  }
  std::vector<PacketFit> cancel(const ResidualView& residual, const std::vector<Packet*>& packets,
                                double least_odds) {
    return canceller_.run(residual, packets, least_odds);
  }

 private:
  const PacketLayout layout_;
  ThreadPool pool_;
  PreambleSearch search_{layout_, pool_};
  PacketCanceller canceller_{layout_, pool_};
  std::deque<PacketDemodulator> demodulators_;
};

}  // namespace massiveura
