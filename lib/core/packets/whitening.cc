// The noise model of the packet branch.
// The reference is massiveura/radio/packets/whitening.py.
#include <cfloat>
#include <numeric>

#include "packets/window.h"

namespace massiveura {
namespace {

// The lower triangle of sum u u^H / symbols.
std::vector<Sample64> band_covariance(const PacketLayout& layout, const Sample32* samples,
                                      double symbols, bool is_diagonal) {
  const SignalKernels& kernels = signal_kernels();
  const int antennas = layout.antennas, count = layout.block / kRate;
  const int reach = static_cast<int>(layout.band_filter.size()) / 2;
  std::vector<float> taps = layout.band_filter;
  taps.push_back(0);
  thread_local Aligned<Sample32> padded, filtered;
  set_zeros(padded, layout.block + 2 * reach);
  filtered.resize(std::size_t{1} * antennas * count);
  std::vector<Sample32> row(antennas);
  std::vector<Sample64> covariance(std::size_t{1} * antennas * antennas);
  for (int m = 0; m < antennas; ++m, samples += layout.window) {
    Sample32* own = &filtered[std::size_t{1} * m * count];
    std::copy_n(samples, layout.block, &padded[reach]);
    kernels.decimate(padded.data(), taps.data(), reach + 1, count, own);
    kernels.correlate({filtered.data(), count, m + 1}, own, count, row.data());
    for (int k = is_diagonal ? m : 0; k <= m; ++k) {
      covariance[std::size_t{1} * m * antennas + k] = Sample64(std::conj(row[k])) / symbols;
    }
  }
  return covariance;
}

// The diagonal of W^H W.
std::vector<double> column_energies(const std::vector<Sample64>& whitener, std::size_t size) {
  std::vector<double> sums(size);
  for (std::size_t i = 0; i < size; ++i) {
    for (std::size_t k = 0; k <= i; ++k) sums[k] += std::norm(whitener[i * size + k]);
  }
  return sums;
}

}  // namespace

void whiten_block(const PacketLayout& layout, const ResidualView& residual, int block) {
  const std::size_t size = layout.antennas, entries = size * size;
  Sample64* covariance = residual.covariances + block * entries;
  Sample64* whitener = residual.whiteners + block * entries;
  Sample64* inverse = residual.inverses + block * entries;
  double *powers = residual.powers + block * size, *own = residual.own_powers + block * size;
  for (Sample64* matrix : {covariance, whitener, inverse}) std::fill_n(matrix, entries, 0);
  for (double* values : {powers, own}) std::fill_n(values, size, 0);
  residual.levels[block] = 0;
  const float* held = residual.held + block * layout.block;
  const double symbols = 1.0 * count_held(held, layout.block / kPiece) / kRate;
  if (symbols == 0) return;

  std::vector<Sample64> matrix =
      band_covariance(layout, residual.samples + block * layout.block, symbols,
                      symbols < rules::kSymbolsAnAntenna * size);
  const double rounding = 4 * std::sqrt(size) * FLT_EPSILON;
  for (std::size_t m = 0; m < size; ++m) {
    powers[m] = (1 + rounding) * matrix[m * size + m].real() + residual.floors[block * size + m];
    matrix[m * size + m] = powers[m];
  }
  const double share = rules::kLoading * size / symbols;
  const auto precisions = column_energies(SmallCholesky(matrix, size).whitener(), size);
  for (std::size_t m = 0; m < size; ++m) {
    own[m] = 1 / precisions[m];
    matrix[m * size + m] += share * own[m];
  }
  const std::vector<Sample64> loaded = SmallCholesky(matrix, size).whitener();
  const std::vector<double> diagonal = column_energies(loaded, size);
  const double scale = 1 - share * std::inner_product(own, own + size, diagonal.data(), 0.0) / size;
  const double gain = 1 / std::sqrt(scale);
  for (std::size_t i = 0; i < size; ++i) {
    Sample64* row = whitener + i * size;
    for (std::size_t k = 0; k <= i; ++k) {
      covariance[i * size + k] = scale * matrix[i * size + k];
      covariance[k * size + i] = std::conj(covariance[i * size + k]);
      row[k] = gain * loaded[i * size + k];
    }
    residual.levels[block] -= 2 * std::log(row[i].real()) / size;
  }
  gram_of_lower(whitener, size, inverse);
}

}  // namespace massiveura
