// From a candidate to a packet's columns.
// The reference is massiveura/radio/packets/demodulation.py.
#pragma once

#include "coherent/path_search.h"
#include "packets/keying.h"

namespace massiveura {

// As rules.SearchRules.
struct DemodulationRules {
  double least_strength;
  int width;
  double margin;
  bool uses_array;
  std::vector<double> memories;
  double least_odds;
  int tiles;
  double price;
};

// Without a packet, it has the candidate's place and a metric of -inf.
struct DecodedPacket {
  PacketPlace place;
  double metric;
  std::vector<int> columns;
  double index_error = 0;
  double strength = 0;  // of the preamble
  double worst_slot = 0;
};

// It keeps its memory from one candidate to the next, so each thread needs its own.
class PacketDemodulator {
 public:
  // `layout` and `code` must outlive it.
  PacketDemodulator(const PacketLayout& layout, const TreeCode& code)
      : layout_(layout), search_(code, *layout.bank, 1) {}

  DecodedPacket run(const DemodulationRules& rules, const ResidualView& residual,
                    PacketPlace place);

 private:
  // The channel and S at a place, and a better place.
  struct Estimate {
    SmallCholesky information;
    std::vector<Sample64> channel;
    double strength;
    PacketPlace place;
    double index_error = 0;
  };

  // The place is only made better with `refines`, and the channel is only found without.
  Estimate measure_preamble(const ResidualView& residual, PacketPlace place, double index_error,
                            bool refines);
  Estimate measure(Signals signals, const Sample64* inverses, int symbols, PacketPlace place,
                   bool refines);
  void tabulate_turns(int symbols, double position);
  std::vector<float> grid_strengths(const std::vector<Sample64>& whites);
  // Returns the worst slot's SNR.
  double beamform(const ResidualView& residual, const Estimate& preamble, int origin);
  void filter_array(const ResidualView& residual, PacketPlace place);
  bool normalise(const float* held);
  std::vector<FoundPath> search(const DemodulationRules& rules, double strength,
                                double index_error);

  const PacketLayout& layout_;
  PathSearch search_;
  PacketShaper shaper_;
  Replica replica_;
  Aligned<Sample32> stream_, level_, scratch_, filtered_, symbols_;
  // What takes each piece's correlation to each carrier, and each error of the index, of the grid.
  std::vector<Sample32> carrier_turns_, index_turns_;
};

}  // namespace massiveura
