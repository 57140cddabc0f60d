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
  std::vector<std::vector<PreambleCandidate>> found(tiles * carriers);
  pool_.run(tiles * carriers, [&](int job, int worker) {
    const int tile = job / carriers, carrier = job % carriers;
    const int first = starts[tile] - layout_.search_lead;
    const float* stop = residual.held + std::min(first + layout_.fft_size, layout_.window);
    const double held = std::count(residual.held + first, stop, 1.0f);
    if (!correlate(&spectra_[stride_ * tile * antennas], carrier, held, spaces_[worker])) return;
    found[job] = pair_up(spaces_[worker]);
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
  Aligned<Sample32> white;
  std::vector<Sample32> weights(antennas);
  for (std::size_t m = 0; count > 0 && m < antennas; ++m) {
    set_zeros(white, layout_.block);
    if (start < layout_.window) {
      const Sample64* row = residual.whiteners + (block * antennas + m) * antennas;
      for (std::size_t k = 0; k <= m; ++k) weights[k] = Sample32(row[k]);
      const int from = (low - start) / kSignalStep * kSignalStep;
      signal_kernels().add_weighted(
          {residual.samples + start + from, layout_.window, static_cast<int>(m) + 1},
          weights.data(), round_up(low - start + count, kSignalStep) - from, &white[from]);
    }
    std::copy_n(&white[low - start], count, rows + m * stride_ + low - first);
  }
}

// Fills the workspace for one coarse carrier. Returns false if the band is empty there.
bool PreambleSearch::correlate(const Sample32* spectra, int carrier, double held,
                               Workspace& space) const {
  const SignalKernels& kernels = signal_kernels();
  const int antennas = layout_.antennas, size = layout_.fft_size;
  space.input.resize(std::max<std::size_t>(space.input.size(), size));
  space.outputs.resize(2 * antennas * stride_);
  for (int chirp = 0; chirp < 2; ++chirp) {
    const Sample32* filter = &layout_.chirp_spectra[std::size_t{1} * (2 * carrier + chirp) * size];
    std::vector<float>& energies = space.energies[chirp];
    set_zeros(energies, size);
    for (int m = 0; m < antennas; ++m) {
      Sample32* output = &space.outputs[(chirp * antennas + m) * stride_];
      kernels.multiply(spectra + m * stride_, filter, size, space.input.data());
      fft_.backward(space.input.data(), output);
      kernels.add_energy(output, size, energies.data());
    }
    const double noise = std::reduce(energies.begin(), energies.end(), 0.0) / antennas;
    if (!(noise > 0)) return false;
    space.scales[chirp] = static_cast<float>(held / noise);
    for (float& energy : energies) energy *= space.scales[chirp];
  }
  return true;
}

// Positions count from the start of the search, and carriers from the coarse one.
std::vector<PreambleCandidate> PreambleSearch::pair_up(Workspace& space) const {
  const int antennas = layout_.antennas, lead = layout_.search_lead;
  const int count = layout_.tile + 2 * lead;
  const auto& [rising, falling] = space.energies;
  std::vector<int> peaks[2];
  for (int chirp = 0; chirp < 2; ++chirp) {
    peaks[chirp] = peaks_of(space.energies[chirp].data(), count, layout_.least_peak);
    space.vectors[chirp].resize(peaks[chirp].size() * antennas);
    for (int m = 0; m < antennas; ++m) {
      const Sample32* row = &space.outputs[(chirp * antennas + m) * stride_];
      for (std::size_t i = 0; i < peaks[chirp].size(); ++i) {
        space.vectors[chirp][i * antennas + m] = row[peaks[chirp][i]];
      }
    }
  }
  const auto& [ups, downs] = peaks;
  std::vector<float> down_energies;
  for (const int down : downs) down_energies.push_back(falling[down]);
  const RowKernels& kernels = row_kernels();
  const double scale = std::sqrt(double{space.scales[0]} * space.scales[1]);
  std::vector<ChirpPair> pairs;
  std::vector<int> strong(downs.size());
  for (std::size_t i = 0, nearest = 0, past = 0; i < ups.size(); ++i) {
    const int up = ups[i];
    while (nearest < downs.size() && downs[nearest] < up - layout_.pair_reach) ++nearest;
    while (past < downs.size() && downs[past] <= up + layout_.pair_reach) ++past;
    // No pair is stronger than its peaks' sum. A branch on that would often be mispredicted.
    const double least = layout_.least_pair - rising[up];
    std::size_t found = 0;
    for (std::size_t k = nearest; k < past; ++k) {
      strong[found] = static_cast<int>(k);
      found += down_energies[k] > least;
    }
    for (std::size_t index = 0; index < found; ++index) {
      const int k = strong[index], down = downs[k];
      const double mean = (rising[up] + falling[down]) / 2;
      if (up + down < 2 * lead || up + down >= 2 * (lead + layout_.tile)) continue;
      const Sample32 sum =
          kernels.inner(&space.vectors[0][i * antennas], &space.vectors[1][k * antennas], antennas);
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
