// The search of a tile for pairs of chirps.
// The reference is massiveura/radio/packets/preamble_search.py.
#pragma once

#include "common/fft.h"
#include "common/thread_pool.h"
#include "packets/window.h"

namespace massiveura {

struct PreambleCandidate {
  double position, carrier, strength;
};

class PreambleSearch {
 public:
  // `layout` and `pool` must outlive the search.
  PreambleSearch(const PacketLayout& layout, ThreadPool& pool);

  // The candidates in the tiles that begin at the samples `starts`.
  std::vector<PreambleCandidate> run(const ResidualView& residual, const std::vector<int>& starts);

 private:
  // Of one chirp's correlation: where they are, their energies over the noise, and the outputs
  // there, one vector after the other, which `scale` takes to unit noise.
  struct Peaks {
    std::vector<int> places;
    std::vector<float> energies;
    Aligned<Sample32> vectors;
    float scale;
  };
  struct Workspace {
    Aligned<Sample32> input, outputs;  // outputs: a row an antenna
    std::vector<float> energies;
  };

  void whiten(const ResidualView& residual, int first, int block, Sample32* rows) const;
  void correlate(const Sample32* spectra, const Sample32* filter, double held, Workspace& space,
                 Peaks& peaks) const;
  std::vector<PreambleCandidate> pair_up(const Peaks& rising, const Peaks& falling) const;

  const PacketLayout& layout_;
  ThreadPool& pool_;
  const std::size_t stride_;  // from row to row; a power of two would crowd one set of the cache
  ComplexFft fft_;
  Aligned<Sample32> white_, spectra_;
  std::vector<Workspace> spaces_;
  std::vector<Peaks> peaks_;  // tiles x carriers x chirps
};

}  // namespace massiveura
