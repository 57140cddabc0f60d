#include "packets/kernels.h"

namespace massiveura {

PacketKernels::PacketKernels(PacketLayout layout, const TreeCode& code, int threads)
    : layout_(std::move(layout)),
      pool_(threads),
      search_(layout_, pool_),
      canceller_(layout_, pool_) {
  for (int worker = 0; worker < threads; ++worker) {
    demodulators_.push_back(std::make_unique<PacketDemodulator>(layout_, code));
  }
}

void PacketKernels::whiten(const ResidualView& residual, const std::vector<int>& blocks) {
  pool_.run(static_cast<int>(blocks.size()),
            [&](int index, int) { whiten_block(layout_, residual, blocks[index]); });
}

std::vector<DecodedPacket> PacketKernels::demodulate(const ResidualView& residual,
                                                     const std::vector<PacketPlace>& places,
                                                     const DemodulationRules& rules) {
  std::vector<DecodedPacket> decoded(places.size());
  pool_.run(static_cast<int>(places.size()), [&](int index, int worker) {
    decoded[index] = demodulators_[worker]->run(rules, residual, places[index]);
  });
  return decoded;
}

}  // namespace massiveura
