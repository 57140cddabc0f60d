// The Cholesky factor of a Hermitian matrix that is too small for the tiled kernels to pay.
#pragma once

#include <cmath>

#include "common/matrix.h"

namespace massiveura {

// A = L L^H. Matrices are stored row after row.
class SmallCholesky {
 public:
  // Reads the lower triangle. A matrix of zeros is taken for the identity.
  SmallCholesky(std::vector<Sample64> matrix, int size)
      : size_(size), lower_(std::move(matrix)), reciprocals_(size) {
    constexpr double kLeastPivot = 1e-15;  // of the diagonal; derived: double precision
    for (int i = 0; i < size; ++i) {
      Sample64* row = &lower_[std::size_t{1} * i * size];
      double diagonal = row[i].real();
      const double least = diagonal > 0 ? kLeastPivot * diagonal : 1;
      for (int j = 0; j < i; ++j) {
        const Sample64* other = &lower_[std::size_t{1} * j * size];
        Sample64 sum = row[j];
        for (int k = 0; k < j; ++k) sum -= row[k] * std::conj(other[k]);
        row[j] = sum * reciprocals_[j];
        diagonal -= std::norm(row[j]);
      }
      row[i] = std::sqrt(std::max(diagonal, least));
      reciprocals_[i] = 1 / row[i].real();
    }
  }

  double diagonal(int i) const { return at(i, i).real(); }

  // X = L^-1 X, for X of `size` rows and `width` columns.
  void solve_lower(Sample64* x, int width = 1) const {
    for (int i = 0; i < size_; ++i) {
      for (int k = 0; k < i; ++k) subtract(at(i, k), x + k * width, width, x + i * width);
      for (int j = 0; j < width; ++j) x[i * width + j] *= reciprocals_[i];
    }
  }

  // X = L^-H X
  void solve_upper(Sample64* x, int width = 1) const {
    for (int i = size_ - 1; i >= 0; --i) {
      for (int j = 0; j < width; ++j) x[i * width + j] *= reciprocals_[i];
      if (std::all_of(x + i * width, x + (i + 1) * width, [](Sample64 v) { return v == 0.0; })) {
        continue;
      }
      for (int k = 0; k < i; ++k) {
        subtract(std::conj(at(i, k)), x + i * width, width, x + k * width);
      }
    }
  }

  // x = A^-1 x
  void solve(Sample64* x) const { solve_lower(x), solve_upper(x); }

  // L^-1
  std::vector<Sample64> whitener() const {
    std::vector<Sample64> result(lower_.size());
    for (int i = 0; i < size_; ++i) {
      Sample64* row = &result[std::size_t{1} * i * size_];
      row[i] = 1;
      for (int k = 0; k < i; ++k) {
        subtract(at(i, k), &result[std::size_t{1} * k * size_], k + 1, row);
      }
      for (int j = 0; j <= i; ++j) row[j] *= reciprocals_[i];
    }
    return result;
  }

  // The lower triangle of A^-1.
  std::vector<Sample64> inverse() const {
    const std::vector<Sample64> rows = whitener();
    std::vector<Sample64> result(rows.size());
    for (std::size_t i = 0, size = size_; i < size; ++i) {
      const Sample64* row = &rows[i * size];
      for (std::size_t m = 0; m <= i; ++m) {
        subtract(-std::conj(row[m]), row, static_cast<int>(m) + 1, &result[m * size]);
      }
    }
    return result;
  }

 private:
  Sample64 at(int i, int k) const { return lower_[std::size_t{1} * i * size_ + k]; }
  static void subtract(Sample64 weight, const Sample64* from, int count, Sample64* out) {
    for (int j = 0; j < count; ++j) out[j] -= weight * from[j];
  }

  int size_;
  std::vector<Sample64> lower_;
  std::vector<double> reciprocals_;
};

}  // namespace massiveura
