// The four parts of the packet receiver's step. The twin is massiveura/radio/packets/kernels.py.
#pragma once

#include <memory>

#include "packets/cancellation.h"
#include "packets/demodulation.h"
#include "packets/preamble_search.h"
#include "packets/whitening.h"

namespace massiveura {

// They share one pool of threads, so one call may run at a time.
class PacketKernels {
 public:
  // `code` and the layout's bank must outlive it.
  PacketKernels(PacketLayout layout, const TreeCode& code, int threads);

  const PacketLayout& layout() const { return layout_; }
  void whiten(const ResidualView& residual, const std::vector<int>& blocks);
  std::vector<PreambleCandidate> find_preambles(const ResidualView& residual,
                                                const std::vector<int>& starts) {
    return search_.run(residual, starts);
  }
  std::vector<DecodedPacket> demodulate(const ResidualView& residual,
                                        const std::vector<PacketPlace>& places,
                                        const DemodulationRules& rules);
  std::vector<PacketFit> cancel(const ResidualView& residual, const std::vector<Packet*>& packets,
                                CancelAction action) {
    return canceller_.run(action, residual, packets);
  }

 private:
  const PacketLayout layout_;
  ThreadPool pool_;
  PreambleSearch search_;
  PacketCanceller canceller_;
  std::vector<std::unique_ptr<PacketDemodulator>> demodulators_;
};

}  // namespace massiveura
