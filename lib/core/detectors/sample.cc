#include "detectors/sample.h"

#include <cmath>
#include <limits>
#include <numeric>

#include "common/matrix_kernels.h"
#include "common/require.h"

namespace massiveura {
namespace {

// Rows G with R = G^H G, by Cholesky with pivoting, until what is left is rounding error.
Matrix<double> pivoted_rows(const Sample& sample, int& rank) {
  const int size = sample.matrix.rows();
  Matrix<double> rows(size, size);
  std::vector<double> left(size);
  for (int i = 0; i < size; ++i) left[i] = sample.matrix.real(i)[i];
  for (rank = 0; rank < size; ++rank) {
    const auto [least, most] = std::minmax_element(left.begin(), left.end());
    // A negative remainder shows how large the rounding errors of the input are.
    if (*most <= std::max(1e-13 * sample.peak, -2 * *least)) break;
    const int pivot = static_cast<int>(most - left.begin());
    const double scale = 1 / std::sqrt(*most);
    for (int j = 0; j < size; ++j) {
      rows.set(rank, j,
               j < pivot ? std::conj(sample.matrix.at(j, pivot)) : sample.matrix.at(pivot, j));
    }
    double *real = rows.real(rank), *imag = rows.imag(rank);
    for (int k = 0; k < rank; ++k) {
      const double *k_real = rows.real(k), *k_imag = rows.imag(k);
      const double a = k_real[pivot], b = k_imag[pivot];
      for (int j = 0; j < size; ++j) {
        real[j] -= a * k_real[j] + b * k_imag[j];
        imag[j] -= a * k_imag[j] - b * k_real[j];
      }
    }
    for (int j = 0; j < size; ++j) {
      real[j] *= scale;
      imag[j] *= scale;
      left[j] -= real[j] * real[j] + imag[j] * imag[j];
    }
  }
  return rows;
}

// Of a square matrix. It goes column by column, since one running maximum is not vectorised.
template <typename T>
double largest_part(const std::complex<T>* matrix, int size) {
  std::vector<T> largest(2 * size), zeros(2 * size);
  for (int i = 0; i < size; ++i) {
    const T* parts = reinterpret_cast<const T*>(matrix + i * size);
    for (int j = 0; j < 2 * size; ++j) {
      largest[j] = std::max(largest[j], std::abs(parts[j]));
      zeros[j] += 0 * parts[j];
    }
  }
  require(std::accumulate(zeros.begin(), zeros.end(), T{0}) == 0,
          "covariance holds NaN or infinite values");
  return *std::max_element(largest.begin(), largest.end());
}

}  // namespace

void sample_covariance(const Sample32* samples, int length, int antennas, Sample32* out) {
  constexpr int kSummedAntennas = 64;  // tuned: a panel that stays in the cache
  Matrix<float> adjoint, sum(length, length);
  for (int first = 0; first < antennas; first += kSummedAntennas) {
    adjoint.reshape(std::min(kSummedAntennas, antennas - first), length);
    for (int i = 0; i < length; ++i) {
      const Sample32* symbol = samples + std::ptrdiff_t{i} * antennas + first;
      for (int m = 0; m < adjoint.rows(); ++m) adjoint.set(m, i, std::conj(symbol[m]));
    }
    matrix_kernels<float>().multiply(adjoint, adjoint, kAddGram, sum);
  }
  for (int i = 0; i < length; ++i) {
    for (int j = i; j < length; ++j) {
      out[i * length + j] = sum.at(i, j) * (1.0f / antennas);
      out[j * length + i] = std::conj(out[i * length + j]);
    }
  }
}

template <typename T>
Sample::Sample(const Codebook& book, const std::complex<T>* covariance)
    : matrix(book.length(), book.length()) {
  const int size = book.length();
  const double largest = largest_part(covariance, size);
  if (largest < std::numeric_limits<double>::min()) return;
  for (int i = 0; i < size; ++i) power += double{covariance[i * size + i].real()} / size;
  require(power * size > largest / 2,
          "covariance is not positive semidefinite: pass Y Y^H / M, noise included");
  peak = largest / power;

  const auto& mask = book.mask();
  const double scale = 1 / power;
  double asymmetry = 0;
  for (int i = 0; i < size; ++i) {
    for (int j = i; j < size; ++j) {
      const auto upper = scale * Sample64(covariance[i * size + j]);
      const auto mirror = scale * std::conj(Sample64(covariance[j * size + i]));
      asymmetry = std::max(asymmetry, std::norm(upper - mirror));
      const auto mean = 0.5 * (upper + mirror);
      matrix.set(i, j, mask.empty() ? mean : mean * (std::conj(mask[i]) * mask[j]));
    }
  }
  require(std::sqrt(asymmetry) <= rules::kRounding * peak,
          "covariance is not Hermitian: pass Y Y^H / M, with the conjugate");
}

template Sample::Sample(const Codebook&, const Sample32*);
template Sample::Sample(const Codebook&, const Sample64*);

Sample::Sample(const Codebook& book, const Sample32* samples, int antennas)
    : matrix(book.length(), book.length()), root(antennas, book.length()) {
  const int size = book.length();
  for (int i = 0; i < size; ++i) {
    double own = 0;
    for (int m = 0; m < antennas; ++m) own += std::norm(Sample64(samples[i * antennas + m]));
    power += own / antennas / size;
    peak = std::max(peak, own / antennas);
  }
  require(std::isfinite(power), "samples hold NaN or infinite values");
  if (power == 0) return;
  peak /= power;
  const auto& mask = book.mask();
  const double scale = 1 / std::sqrt(power * antennas);
  for (int i = 0; i < size; ++i) {
    const Sample64 weight = mask.empty() ? scale : scale * mask[i];
    for (int m = 0; m < antennas; ++m) {
      root.set(m, i, weight * std::conj(Sample64(samples[i * antennas + m])));
    }
  }
  matrix_kernels<double>().multiply(root, root, kAddGram, matrix);
}

SampleFactor::SampleFactor(const Sample& sample)
    : log_determinant(-HUGE_VAL), norm(std::sqrt(hermitian_squared_norm(sample.matrix))) {
  const auto& kernels = matrix_kernels<double>();
  const int size = sample.matrix.rows();
  const bool has_root = sample.root.rows() > 0;
  Matrix<double> rows = has_root ? sample.root : sample.matrix;
  int rank = rows.rows();
  triangular = !has_root && kernels.cholesky(rows);
  if (triangular) {
    log_determinant = log_determinant_of(rows);
  } else if (!has_root) {
    Matrix<float> loaded;  // by far more than single precision's rounding
    loaded.assign(sample.matrix);
    loaded.add_to_diagonal(rules::kRounding * sample.peak);
    require(matrix_kernels<float>().cholesky(loaded),
            "covariance is not positive semidefinite: pass Y Y^H / M, noise included");
    rows = pivoted_rows(sample, rank);
  }
  precise.reset(size, std::max(rank, 1));
  for (int k = 0; k < rank; ++k) {
    for (int i = triangular ? k : 0; i < size; ++i) precise.set(i, k, std::conj(rows.at(k, i)));
  }
  fast.assign(precise);
}

}  // namespace massiveura
