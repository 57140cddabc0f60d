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
  struct Workspace {
    Aligned<Sample32> input, outputs;  // outputs: chirps x antennas rows
    Aligned<Sample32> vectors[2];      // the outputs at each chirp's peaks, one after the other
    std::vector<float> energies[2];
    float scales[2];  // that take the energies to unit noise
  };

  void whiten(const ResidualView& residual, int first, int block, Sample32* rows) const;
  bool correlate(const Sample32* spectra, int carrier, double held, Workspace& space) const;
  std::vector<PreambleCandidate> pair_up(Workspace& space) const;

  const PacketLayout& layout_;
  ThreadPool& pool_;
  const std::size_t stride_;  // from row to row; a power of two would crowd one set of the cache
  ComplexFft fft_;
  Aligned<Sample32> white_, spectra_;
  std::vector<Workspace> spaces_;
};

}  // namespace massiveura
