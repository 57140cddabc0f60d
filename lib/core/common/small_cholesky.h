// The Cholesky factor of a Hermitian matrix that is too small for the tiled kernels to pay.
#pragma once

#include <cmath>

#include "common/signal_kernels.h"

namespace massiveura {

// out = W^H W, for a lower triangular W.
inline void gram_of_lower(const Sample64* lower, int size, Sample64* out) {
  const SignalKernels& kernels = signal_kernels();
  std::vector<Sample64> weights(size);
  for (std::size_t m = 0, count = size; m < count; ++m) {
    for (std::size_t i = m; i < count; ++i) weights[i - m] = std::conj(lower[i * size + m]);
    std::fill_n(out + m * size, m + 1, 0);
    kernels.add_rows(lower + m * size, size, count - m, weights.data(), m + 1, out + m * size);
    for (std::size_t k = 0; k < m; ++k) out[k * size + m] = std::conj(out[m * size + k]);
  }
}

// A = L L^H. Matrices are stored row after row. One thread may use it at a time.
class SmallCholesky {
 public:
  // Reads the lower triangle. A matrix of zeros is taken for the identity.
  SmallCholesky(std::vector<Sample64> matrix, int size)
      : size_(size), columns_(std::move(matrix)), weights_(size) {
    constexpr double kLeastPivot = 1e-15;  // of the diagonal; derived: double precision
    for (int i = 0; i < size; ++i) {
      Sample64* column = &columns_[std::size_t{1} * i * size + i];
      const double least = column->real() > 0 ? kLeastPivot * column->real() : 1;
      for (int j = 1; j < size - i; ++j) column[j] = column[std::size_t{1} * j * size];
      for (int k = 0; k < i; ++k) weights_[k] = -std::conj(at(i, k));
      add_rows(&columns_[i], size, i, size - i, column);
      const double pivot = std::sqrt(std::max(column->real(), least));
      scale(1 / pivot, size - i, column);
      *column = pivot;
    }
  }

  double diagonal(int i) const { return at(i, i).real(); }

  // X = L^-1 X, for X of `size` rows and `width` columns.
  void solve_lower(Sample64* x, int width = 1) const {
    for (int i = 0; i < size_; ++i) substitute(i, x, width, width);
  }

  // X = L^-H X
  void solve_upper(Sample64* x, int width = 1) const {
    for (int i = size_ - 1; i >= 0; --i) {
      Sample64* row = x + std::size_t{1} * i * width;
      for (int k = i + 1; k < size_; ++k) weights_[k - i - 1] = -std::conj(at(k, i));
      add_rows(row + width, width, size_ - i - 1, width, row);
      scale(1 / diagonal(i), width, row);
    }
  }

  // x = A^-1 x
  void solve(Sample64* x) const { solve_lower(x), solve_upper(x); }

  // L^-1
  std::vector<Sample64> whitener() const {
    std::vector<Sample64> result(columns_.size());
    for (int i = 0; i < size_; ++i) {
      result[std::size_t{1} * i * size_ + i] = 1;
      substitute(i, result.data(), size_, i + 1);
    }
    return result;
  }

 private:
  Sample64 at(int i, int k) const { return columns_[std::size_t{1} * k * size_ + i]; }
  void add_rows(const Sample64* rows, int stride, int count, int length, Sample64* out) const {
    kernels_->add_rows(rows, stride, count, weights_.data(), length, out);
  }
  static void scale(double factor, int length, Sample64* row) {
    for (int j = 0; j < length; ++j) row[j] *= factor;
  }
  // Solves for the first `length` columns of row i, once the rows above it are done.
  void substitute(int i, Sample64* x, int width, int length) const {
    Sample64* row = x + std::size_t{1} * i * width;
    for (int k = 0; k < i; ++k) weights_[k] = -at(i, k);
    add_rows(x, width, i, length, row);
    scale(1 / diagonal(i), length, row);
  }

  int size_;
  const SignalKernels* kernels_ = &signal_kernels();
  std::vector<Sample64> columns_;  // of L, as the rows of the upper triangle
  mutable std::vector<Sample64> weights_;
};

}  // namespace massiveura
