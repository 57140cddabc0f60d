// How an FSK chip really keyed a packet.
// The reference is massiveura/radio/packets/keying.py.
#pragma once

#include <optional>

#include "packets/window.h"

namespace massiveura {

struct Keying {
  double slope = 0, drift = 0, index_error = 0, blur = 0;
};

// A packet's symbols, and its waveforms at any keying. A linear modulation ignores the keying.
class PacketShaper {
 public:
  // Without `columns`, it is the preamble alone. `layout` must outlive the shaper's use.
  void spell(const PacketLayout& layout, const int* columns);

  // The symbols as they were last spelled or turned.
  const Aligned<Sample32>& symbols() const { return symbols_; }
  const Aligned<Sample32>& turned(const Keying& keying);
  // The waveform of a whole packet.
  void build(const float* held, PacketPlace place, const Keying& keying, Replica& replica);
  // After `build` with the same keying and replica.
  std::optional<Keying> learn(const Keying& keying, const Replica& replica, const Sample32* stream,
                              const std::vector<float>& snrs);

 private:
  void set_phases(const Keying& keying);
  template <typename Pulse>
  void train(const Keying& keying, Pulse pulse, Aligned<Sample32>& out);

  const PacketLayout* layout_ = nullptr;
  double position_ = 0;
  Aligned<Sample32> symbols_, padded_;
  std::vector<Sample32> phases_;  // phi + j theta
  Aligned<Sample32> both_, bend_;
};

// `first` and `last` are the packet's channel at its ends, for its carrier.
void clear_edges(const PacketLayout& layout, const ResidualView& residual, double position,
                 const std::vector<Sample64>& first, const std::vector<Sample64>& last);

}  // namespace massiveura
