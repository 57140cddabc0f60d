#include "packets/preamble_search.h"

#include <numeric>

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
  pool_.run(tiles * antennas, [&](int job, int worker) {
    transform(residual, starts[job / antennas] - layout_.search_lead, job % antennas,
              spaces_[worker], &spectra_[job * stride_]);
  });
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

// The spectrum of one whitened antenna, from sample `first` on.
void PreambleSearch::transform(const ResidualView& residual, int first, int antenna,
                               Workspace& space, Sample32* spectrum) const {
  const std::size_t antennas = layout_.antennas;
  const int stop = std::min(first + layout_.fft_size, layout_.window);
  // Whitening goes by whole steps, so it begins a little early and may end a little late.
  const int begin = first / kSignalStep * kSignalStep, end = round_up(stop, kSignalStep);
  set_zeros(space.input, layout_.fft_size + 3 * kSignalStep);
  Sample32* white = &space.input[kSignalStep];
  std::vector<Sample32> weights(antenna + 1);
  for (int low = begin, high; low < end; low = high) {
    const int block = low / layout_.block;
    high = std::min(end, (block + 1) * layout_.block);
    const Sample64* row = residual.whiteners + (block * antennas + antenna) * antennas;
    for (int m = 0; m <= antenna; ++m) weights[m] = Sample32(row[m]);
    signal_kernels().add_weighted({residual.samples + low, layout_.window, antenna + 1},
                                  weights.data(), high - low, white + (low - first));
  }
  fft_.forward(white, spectrum);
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
std::vector<PreambleCandidate> PreambleSearch::pair_up(const Workspace& space) const {
  const int antennas = layout_.antennas, lead = layout_.search_lead;
  const int count = layout_.tile + 2 * lead;
  const auto& [rising, falling] = space.energies;
  const std::vector<int> downs = peaks_of(falling.data(), count, layout_.least_peak);
  const double scale = std::sqrt(double{space.scales[0]} * space.scales[1]);
  const Sample32 *ups_out = space.outputs.data(), *downs_out = ups_out + antennas * stride_;
  std::vector<ChirpPair> pairs;
  auto nearest = downs.begin();
  for (const int up : peaks_of(rising.data(), count, layout_.least_peak)) {
    while (nearest != downs.end() && *nearest < up - layout_.pair_reach) ++nearest;
    for (auto at = nearest; at != downs.end() && *at <= up + layout_.pair_reach; ++at) {
      const int down = *at;
      const double mean = (rising[up] + falling[down]) / 2;
      const double most = mean + std::sqrt(rising[up] * falling[down]);
      if (most <= layout_.least_pair) continue;
      if (up + down < 2 * lead || up + down >= 2 * (lead + layout_.tile)) continue;
      Sample32 sum = 0;
      for (int m = 0; m < antennas; ++m) {
        sum += std::conj(ups_out[m * stride_ + up]) * downs_out[m * stride_ + down];
      }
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
