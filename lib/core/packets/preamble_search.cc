#include "packets/preamble_search.h"

#include <numeric>

#include "common/antenna_rows.h"

namespace massiveura {
namespace {

struct ChirpPair {
  int up, down;
  double strength;
};

std::vector<int> peaks_of(const float* energy, int count, float least) {
  std::vector<int> peaks(count);
  int found = 0;
  for (int t = 1; t + 1 < count; ++t) {
    peaks[found] = t;
    found += (energy[t] > least) & (energy[t] >= energy[t - 1]) & (energy[t] > energy[t + 1]);
  }
  peaks.resize(found);
  return peaks;
}

}  // namespace

PreambleSearch::PreambleSearch(const PacketLayout& layout, ThreadPool& pool)
    : layout_(layout),
      pool_(pool),
      stride_(layout.fft_size + kMaxLanes),
      fft_(layout.fft_size),
      spaces_(pool.size()) {}

std::vector<PreambleCandidate> PreambleSearch::run(const ResidualView& residual,
                                                   const std::vector<int>& starts) {
  const int tiles = static_cast<int>(starts.size()), antennas = layout_.antennas;
  const int carriers = static_cast<int>(layout_.carriers.size());
  spectra_.resize(std::max(spectra_.size(), stride_ * tiles * antennas));
  white_.resize(spectra_.size());
  const int blocks = layout_.fft_size / layout_.block + 2;
  pool_.run(tiles * blocks, [&](int job, int) {
    const int first = starts[job / blocks] - layout_.search_lead;
    whiten(residual, first, first / layout_.block + job % blocks,
           &white_[job / blocks * antennas * stride_]);
  });
  pool_.run(tiles * antennas,
            [&](int row, int) { fft_.forward(&white_[row * stride_], &spectra_[row * stride_]); });
  peaks_.resize(std::max<std::size_t>(peaks_.size(), 2 * tiles * carriers));
  std::vector<std::vector<PreambleCandidate>> found(tiles * carriers);
  pool_.run(2 * tiles * carriers, [&](int job, int worker) {
    const int tile = job / (2 * carriers), first = starts[tile] - layout_.search_lead;
    const int length = std::min(layout_.fft_size, layout_.window - first);
    correlate(&spectra_[stride_ * tile * antennas],
              &layout_.chirp_spectra[std::size_t{1} * layout_.fft_size * (job % (2 * carriers))],
              count_held(residual.held + first, length / kPiece), spaces_[worker], peaks_[job]);
  });
  pool_.run(tiles * carriers, [&](int job, int) {
    const int first = starts[job / carriers] - layout_.search_lead, carrier = job % carriers;
    found[job] = pair_up(peaks_[2 * job], peaks_[2 * job + 1]);
    for (PreambleCandidate& candidate : found[job]) {
      candidate.position += first;
      candidate.carrier += layout_.carriers[carrier];
    }
  });
  std::vector<PreambleCandidate> all;
  for (const auto& some : found) all.insert(all.end(), some.begin(), some.end());
  return all;
}

// Fills one block's part of the whitened rows that begin at sample `first`, while it is in the
// cache.
void PreambleSearch::whiten(const ResidualView& residual, int first, int block,
                            Sample32* rows) const {
  const std::size_t antennas = layout_.antennas;
  const int start = block * layout_.block, low = std::max(first, start);
  const int count = std::min(first + layout_.fft_size, start + layout_.block) - low;
  std::vector<Sample32> weights(antennas);
  for (std::size_t m = 0; count > 0 && m < antennas; ++m) {
    Sample32* out = rows + m * stride_ + low - first;
    if (start >= layout_.window) {
      std::fill_n(out, count, 0);
      continue;
    }
    std::copy_n(residual.whiteners + (block * antennas + m) * antennas, m + 1, weights.begin());
    signal_kernels().sum_weighted({residual.samples + low, layout_.window, static_cast<int>(m) + 1},
                                  weights.data(), count, out);
  }
}

// An empty band has no peaks.
void PreambleSearch::correlate(const Sample32* spectra, const Sample32* filter, double held,
                               Workspace& space, Peaks& peaks) const {
  const SignalKernels& kernels = signal_kernels();
  const int antennas = layout_.antennas, size = layout_.fft_size;
  space.input.resize(size);
  space.outputs.resize(antennas * stride_);
  set_zeros(space.energies, size);
  for (int m = 0; m < antennas; ++m) {
    kernels.multiply(spectra + m * stride_, filter, size, space.input.data());
    fft_.backward(space.input.data(), &space.outputs[m * stride_]);
    kernels.add_energy(&space.outputs[m * stride_], size, space.energies.data());
  }
  const double noise = std::reduce(space.energies.begin(), space.energies.end(), 0.0) / antennas;
  peaks.scale = noise > 0 ? static_cast<float>(held / noise) : 0;
  for (float& energy : space.energies) energy *= peaks.scale;
  peaks.places =
      peaks_of(space.energies.data(), layout_.tile + 2 * layout_.search_lead, layout_.least_peak);
  peaks.energies.clear();
  peaks.vectors.resize(peaks.places.size() * antennas);
  Sample32* next = peaks.vectors.data();
  for (const int place : peaks.places) {
    peaks.energies.push_back(space.energies[place]);
    for (int m = 0; m < antennas; ++m) *next++ = space.outputs[m * stride_ + place];
  }
}

// Positions count from the start of the search, and carriers from the coarse one.
std::vector<PreambleCandidate> PreambleSearch::pair_up(const Peaks& rising,
                                                       const Peaks& falling) const {
  const int antennas = layout_.antennas, lead = layout_.search_lead;
  const int count = layout_.tile + 2 * lead;
  const std::vector<int>&ups = rising.places, &downs = falling.places;
  const RowKernels& kernels = row_kernels();
  const double scale = std::sqrt(double{rising.scale} * falling.scale);
  std::vector<ChirpPair> pairs;
  std::vector<int> strong(downs.size());
  for (std::size_t i = 0, nearest = 0, past = 0; i < ups.size(); ++i) {
    const int up = ups[i];
    while (nearest < downs.size() && downs[nearest] < up - layout_.pair_reach) ++nearest;
    while (past < downs.size() && downs[past] <= up + layout_.pair_reach) ++past;
    // No pair is stronger than its peaks' sum. A branch on that would often be mispredicted.
    const float least = static_cast<float>(layout_.least_pair) - rising.energies[i];
    std::size_t found = 0;
    for (std::size_t k = nearest; k < past; ++k) {
      strong[found] = static_cast<int>(k);
      found += falling.energies[k] > least;
    }
    for (std::size_t index = 0; index < found; ++index) {
      const int k = strong[index], down = downs[k];
      const double mean = (rising.energies[i] + falling.energies[k]) / 2;
      if (up + down < 2 * lead || up + down >= 2 * (lead + layout_.tile)) continue;
      const Sample32 sum =
          kernels.inner(&rising.vectors[i * antennas], &falling.vectors[k * antennas], antennas);
      const double match = scale * std::sqrt(std::norm(Sample64(sum))), together = mean + match;
      const double excess = mean - match - layout_.usual_apart - rules::kApartShare * together;
      const double strength = together - rules::kApartPenalty * std::max(0.0, excess);
      if (strength > layout_.least_pair) pairs.push_back({up, down, strength});
    }
  }
  std::stable_sort(pairs.begin(), pairs.end(),
                   [](const ChirpPair& a, const ChirpPair& b) { return a.strength > b.strength; });
  std::vector<int> up_uses(count), down_uses(count);
  std::vector<PreambleCandidate> chosen;
  for (const auto& [up, down, strength] : pairs) {
    if (static_cast<int>(chosen.size()) >= rules::kMostPairs) break;
    if (std::max(up_uses[up], down_uses[down]) >= rules::kPairsAPeak) continue;
    ++up_uses[up];
    ++down_uses[down];
    chosen.push_back({(up + down) / 2.0, (down - up) / (2 * layout_.chirp_lag), strength});
  }
  return chosen;
}

}  // namespace massiveura
